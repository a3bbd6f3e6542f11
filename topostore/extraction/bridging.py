"""Guessing the heights of voids, a few groups of them at a time."""

from collections.abc import Iterator

import numpy as np

from topostore.grid.model import Grid
from topostore.grid.outside import shore
from topostore.grid.runs import Runs, around
from topostore.kernels.bridging import BLOCK, breach, find_pits, interpolate
from topostore.kernels.compiled import Array

_BLOCKS_AT_ONCE = 4096


def bridged(grid: Grid, voids: Array) -> Grid:
    """The grid with working heights in the cells `voids`, which are in order."""
    # A margin of two blocks keeps the blocks beside any void within the frame of blocks.
    shape = tuple(side // BLOCK + 5 for side in grid.z.shape)
    row, col = np.divmod(voids, grid.z.shape[1])
    home = (row // BLOCK + 2) * shape[1] + col // BLOCK + 2
    guessed = np.empty(len(voids), grid.z.dtype)
    for blocks in _batches(Runs.of_cells(np.unique(home), shape).grown()):
        own = np.flatnonzero(np.isin(home, blocks))
        cells = (np.searchsorted(blocks, home[own]) * BLOCK + row[own] % BLOCK) * BLOCK
        guessed[own] = _guess(grid, blocks, shape[1], cells + col[own] % BLOCK)
    grid = grid.with_heights(voids, guessed)
    return grid.with_edge(shore(grid.missing, grid.missing))


def _batches(blocks: Runs) -> Iterator[Array]:
    """Blocks that touch stay together."""
    group = np.repeat(blocks.regions(diagonal=True), blocks.stop - blocks.start)
    batch = (np.cumsum(np.bincount(group)) // _BLOCKS_AT_ONCE)[group]
    return (blocks.cells()[batch == number] for number in np.unique(batch))


def _guess(grid: Grid, blocks: Array, across: int, cells: Array) -> Array:
    rows, cols = (
        ((index[:, None] - 2) * BLOCK + np.arange(BLOCK)).clip(0, side - 1)
        for index, side in zip(np.divmod(blocks, across), grid.z.shape, strict=True)
    )
    z = grid.z.take(rows[:, :, None] * grid.z.shape[1] + cols[:, None]).ravel()
    z = np.append(z, np.full(BLOCK * BLOCK, np.inf, z.dtype))
    near = around(blocks, across)
    beside = np.where(np.isin(near, blocks), np.searchsorted(blocks, near), len(blocks))
    beside = np.append(beside, np.full(9, len(blocks))).reshape(-1, 3, 3)
    is_void = np.zeros(len(z), bool)
    is_void[cells] = True
    interpolate(z, beside, is_void)
    z[cells] = np.nan_to_num(z[cells], nan=np.nanmin(z[cells]))
    pits = np.flatnonzero(find_pits(z, beside))
    breach(z, beside, is_void, pits[np.argsort(z[pits], stable=True)])
    return z[cells]
