"""Tables in memory, and the catalogue of those that a terrain stores. Free of numba."""
