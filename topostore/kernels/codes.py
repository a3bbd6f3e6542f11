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


@kernel
def encode(values: Array, table: Array, first: int, steps: float, codes: Array) -> bool:
    """Whether each is in `table`, which is `(first + code) / steps` and then NaN."""
    last = len(table) - 1
    for at in range(len(values)):
        value = values[at]
        code = min(np.rint(value * steps) - first, last) if value == value else last
        codes[at] = code
        if value == value and table[codes[at]] != value:
            return False
    return True
