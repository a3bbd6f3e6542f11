"""How much memory a load takes: by the header, then by the ground, then by its thalwegs.

The rates are fitted to lidar, SRTM, integer flats, planes and white noise, with a margin.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from topostore.grid.memory import SMALLER, amount, available_memory, too_large
from topostore.grid.model import Grid
from topostore.kernels.lattice import COL_STEP, ROW_STEP
from topostore.kernels.passes import is_chunked
from topostore.options import ExtractOptions

DEFAULT_DETAIL_CELLS = 200
JOIN_BYTES_PER_CELL = 10
"""The least that joining chunks takes, for each cell with data."""

_LEAST_BYTES_PER_CELL = 32
_HELD_BYTES_PER_CELL = 5  # the heights and their edge
_SAMPLED_ROWS = 128
_LESS_DETAIL = "Give a larger --min-area, or take a part with --clip"
_PART = "Take a part with --clip, or load one terrain per watershed with --units"
_NO_SURFACE = (
    "Leave out the surface network with --layers thalwegs,ridges,depressions, "
    "or take a part with --clip"
)


class Roughness(NamedTuple):
    """For each cell, on average."""

    pits: float
    saddles: float


SMOOTH, USUAL = Roughness(0, 0), Roughness(0.005, 0.04)


def bytes_per_cell(
    options: ExtractOptions, ground: Roughness = SMOOTH, cell_area: float | None = None
) -> float:
    """The peak with float32 heights. Without a `cell_area`, at the default detail."""
    return max(_needs(options, ground, cell_area))[0]


def check_ground(grid: Grid, options: ExtractOptions) -> None:
    """Refuse, before any work, a load that its detail or its roughness makes too large."""
    if is_chunked(grid):
        _require(JOIN_BYTES_PER_CELL * grid.cell_count, grid, _PART)
        return
    rate, remedy = max(_needs(options, roughness(grid), grid.unit_area))
    _require((rate - _HELD_BYTES_PER_CELL) * grid.z.size, grid, remedy)


def check_thalwegs(grid: Grid, cell_count: int, link_count: int) -> None:
    """On an even slope paths run side by side, and nearly every cell is on a thalweg."""
    _require((40 if is_chunked(grid) else 100) * cell_count + 480 * link_count, grid, _LESS_DETAIL)


def _needs(
    options: ExtractOptions, ground: Roughness, cell_area: float | None
) -> Iterator[tuple[float, str]]:
    """The bytes a cell of each stage, with the way to need fewer."""
    yield _LEAST_BYTES_PER_CELL, SMALLER
    detail = float(DEFAULT_DETAIL_CELLS)
    if options.min_area is not None and cell_area and {"thalwegs", "ridges"} & {*options.layers}:
        detail = max(options.min_area / cell_area, 1)
    remedy = _LESS_DETAIL if detail < DEFAULT_DETAIL_CELLS else SMALLER
    yield 12 + 400 / detail**0.62 + 640 * ground.pits, remedy
    if "surface" in options.layers:
        yield 32 + 1000 * ground.saddles, _NO_SURFACE


def _require(needed: float, grid: Grid, remedy: str) -> None:
    if needed > (available := available_memory()):
        raise too_large(
            f"{grid.source} needs about {amount(needed)} more memory, but {amount(available)} is "
            "available",
            remedy,
        )


def roughness(grid: Grid) -> Roughness:
    """Counted in evenly spaced rows."""
    z, (height, width) = grid.z, grid.shape
    rows = np.unique(np.linspace(1, height, _SAMPLED_ROWS).astype(int))
    own = z[rows, 1:-1]
    ring = np.array(
        [z[rows + r, 1 + c :][:, :width] for r, c in zip(ROW_STEP, COL_STEP, strict=True)]
    )
    is_lower = ring < own  # a flat leans toward its exits, so ties make few saddles
    changes = np.count_nonzero(is_lower != np.roll(is_lower, 1, axis=0), axis=0)
    # Only the first cell of a flat, in reading order, may count as its pit.
    is_pit = ~is_lower.any(axis=0) & ~(ring[4:] == own).any(axis=0) & ~np.isnan(own)
    return Roughness(float(is_pit.mean()), float(np.maximum(changes // 2 - 1, 0).mean()))
