"""A coarse copy of the heights, from which a map of a large terrain is drawn.

Each coarse cell depends on one height tile alone, so the tiles may come in any batches.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from topostore.tables.columns import TILE_SIZE, Table, Tiles

OVERVIEW_STEP = 8
"""A coarse cell's side, in the terrain's cells."""
LEAST_CELLS = 2048 * 2048
"""A smaller grid is quick to read whole, and gets no overview."""
_NODATA = float(np.finfo(np.float32).min)
_BATCH = 256


class Patches(NamedTuple):
    """The overview of some tiles: patch `i` starts at the terrain's row and column `corners[i]`."""

    corners: NDArray[np.int64]
    means: NDArray[np.float32]


def block_means(z: NDArray[Any], step: int) -> NDArray[Any]:
    """The mean of the data in each square of the last two axes; NaN where it has none."""
    if step == 1:
        return z
    *batch, rows, columns = z.shape
    if rows % step or columns % step:
        beyond = [*[(0, 0)] * len(batch), (0, -rows % step), (0, -columns % step)]
        z = np.pad(z, beyond, constant_values=np.nan)

    def sums(values: NDArray[Any]) -> NDArray[Any]:
        across = sum(values[..., row::step, :] for row in range(step))
        return np.asarray(sum(np.asarray(across)[..., column::step] for column in range(step)))

    is_missing = np.isnan(z)
    if not is_missing.any():
        return sums(z) / step**2
    with np.errstate(invalid="ignore"):
        return sums(np.where(is_missing, 0, z)) / sums((~is_missing).astype(z.dtype))


def stacked(tiles: Sequence[NDArray[Any]]) -> NDArray[np.float32]:
    """Tiles as one array, with NaN beyond those that the grid's edge cuts short."""
    stack = np.full((len(tiles), TILE_SIZE, TILE_SIZE), np.nan, np.float32)
    for place, cells in zip(stack, tiles, strict=True):
        place[: cells.shape[0], : cells.shape[1]] = cells
    return stack


def needs_overview(shape: tuple[int, int]) -> bool:
    return shape[0] * shape[1] >= LEAST_CELLS


def overview_patches(tiles: Tiles) -> Patches:
    side, remaining = TILE_SIZE // OVERVIEW_STEP, iter(tiles)
    means = [np.empty((0, side, side), np.float32)]
    while batch := list(islice(remaining, _BATCH)):
        means.append(block_means(stacked(batch), OVERVIEW_STEP))
    return Patches(tiles.corners, np.concatenate(means))


def overview_parts(
    shape: tuple[int, int], transform: Affine, patches: list[Patches]
) -> Iterator[Table]:
    """The table `overview_tile`, a row of its tiles at a time."""
    height, width = (-(-cells // OVERVIEW_STEP) for cells in shape)
    corners, means = (np.concatenate(column) for column in zip(*patches, strict=True))
    (down, row), (across, column) = (np.divmod(at // OVERVIEW_STEP, TILE_SIZE) for at in corners.T)
    within, count = np.arange(means.shape[1]), -(-width // TILE_SIZE)
    for strip in np.unique(down).tolist():
        own, top = np.flatnonzero(down == strip), strip * TILE_SIZE
        values = np.full((TILE_SIZE, count * TILE_SIZE), np.nan, np.float32)
        rows, columns = row[own, None] + within, (across * TILE_SIZE + column)[own, None] + within
        values[rows[:, :, None], columns[:, None]] = means[own]
        places = np.unique(across[own])
        tiles = Tiles(
            values[: height - top, :width],
            np.column_stack(np.broadcast_arrays(top, places * TILE_SIZE)),
            transform @ Affine.scale(OVERVIEW_STEP),
            _NODATA,
            block=(top, 0, height, width),
        )
        yield {"id": strip * count + places + 1, "rast": tiles}
