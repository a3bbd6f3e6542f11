"""Rasters made from a DEM with no database: flow, conditioning, coarsening and overlap."""
