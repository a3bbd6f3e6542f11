"""Noticing a sea that the user has not mentioned."""

import math

import numpy as np
from numpy.typing import NDArray

from topostore.kernels.passes import count_cells, over_strips, select

# A sea takes at least this share of the edge, and this many cells.
COAST_SHARE, MIN_CELLS = 0.02, 100
# Metres. Surveys put the sea at the tide of the day, and the Caspian lies at -28.
LOWEST_SEA, HIGHEST_SEA = -30, 5
# Of the cells at or below a sea's level, this share is as high as the next in its row.
LEVEL_SHARE = 0.9
# A further level of the sea takes this many cells of the edge.
TIDE_CELLS, MOST_TIDES = 20, 8


def sea_hint(z: NDArray[np.floating], edge: NDArray[np.bool_]) -> list[str]:
    """A note with the --sea-level to give, if level water seems to reach the edge."""
    rim = z.take(select(edge, lambda is_edge: is_edge)[0])
    values, counts = np.unique(rim[(rim >= LOWEST_SEA) & (rim <= HIGHEST_SEA)], return_counts=True)
    levels = values[counts >= COAST_SHARE * len(rim)]
    if 0 in levels and (count := count_cells(z, lambda heights: heights == 0)) >= MIN_CELLS:
        return [
            f"{count:,} cells are at exactly 0 m, some on the edge. If that is the sea, give "
            "--sea-level 0; if it means no data, give --nodata 0."
        ]
    if not levels.size:
        return []
    level = levels[0]
    if not _is_level_below(z, level):
        return []
    # Parts surveyed at other tides lie at other levels, and the highest takes them all.
    tides = values[(values > level) & (values <= 0) & (counts >= TIDE_CELLS)]
    level = next((tide for tide in tides[::-1][:MOST_TIDES] if _is_level_below(z, tide)), level)
    advice = round(float(level), 2)
    if z.dtype.type(advice) < level:
        advice = math.ceil(level * 100 + 1e-6) / 100
    return [
        f"Level ground at {level:.4g} m reaches the edge, with little below it. If that is the "
        f"sea, give --sea-level {advice:g}."
    ]


def _is_level_below(z: NDArray[np.floating], level: float) -> bool:
    """Whether what lies at or below `level` is wide and flat, with land above it."""

    def counts(strip: NDArray[np.floating]) -> list[int]:
        is_low = (strip[:, :-1] <= level) & ~np.isnan(strip[:, 1:])
        is_flat = is_low & (strip[:, :-1] == strip[:, 1:])
        return [int(np.count_nonzero(found)) for found in (is_low, is_flat, strip > level)]

    low, flat, land = map(sum, zip(*over_strips(z, counts), strict=True))
    return land > 0 and low >= MIN_CELLS and flat >= LEVEL_SHARE * low
