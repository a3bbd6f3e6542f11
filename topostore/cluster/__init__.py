"""The Dask client."""
