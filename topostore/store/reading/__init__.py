"""Queries, whose answers are rows, arrays and grids."""
