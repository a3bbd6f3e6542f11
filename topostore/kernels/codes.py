"""Grids that are held as small codes and a table of their values."""

import numpy as np

from topostore.kernels.compiled import Array, kernel


def decoded(table: Array, codes: Array) -> Array:
    """As `table.take(codes)`, which would first widen every code to eight bytes."""
    values = np.empty(codes.shape, table.dtype)
    _decode(table, codes.ravel(), values.ravel())
    return values


@kernel
def _decode(table: Array, codes: Array, values: Array) -> None:
    for at in range(len(codes)):
        values[at] = table[codes[at]]
