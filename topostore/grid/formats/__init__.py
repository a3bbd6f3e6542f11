"""What each raster format needs in order to be read."""
