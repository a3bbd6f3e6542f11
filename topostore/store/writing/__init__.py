"""Putting tables into the store atomically."""
