"""What is made from a stored terrain: floods, basins at gauges, graphs, meshes, plots and files."""
