"""The schema in PostGIS, and the only place in Python that holds SQL."""
