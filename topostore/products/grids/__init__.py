"""Rasters from a stored terrain, made a window at a time."""
