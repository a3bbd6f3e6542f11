"""Downstream sweeps on several threads, with the same result however many there are.

A sweep keeps for each cell a count of what it waits for: its donors, and the scan itself. Whatever
takes the count to 0 settles the cell. While the rows beside a seam are not scanned, no band can
reach into the next.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

from topostore.kernels.compiled import Array, inlined

_MIN_BAND_ROWS = 512
_MAX_BANDS = 16


def sweep(scan: Callable[..., None], shape: tuple[int, ...], *arrays: Any) -> None:
    """Call `scan(first, stop, *arrays)` on ranges of cells that cover the grid once."""
    rows, width = shape
    # The order of sums depends on the bands, so only the grid may decide how many there are.
    count = min(_MAX_BANDS, 1 << max(0, (rows // _MIN_BAND_ROWS).bit_length() - 1))
    if count == 1:
        return scan(0, rows * width, *arrays)
    seams = [rows * band // count * width for band in range(1, count)]
    firsts = [0, *(seam + width for seam in seams)]
    stops = [*(seam - width for seam in seams), rows * width]
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
        list(pool.map(lambda first, stop: scan(first, stop, *arrays), firsts, stops))
    for seam in seams:
        scan(seam - width, seam + width, *arrays)


@inlined
def release(waiting: Array, ready: Array, depth: int, cell: int) -> int:
    """One donor of `cell` is done. After the last it goes on the stack; returns the new depth."""
    waiting[cell] -= 1
    ready[depth] = cell
    return depth + (waiting[cell] == 0)
