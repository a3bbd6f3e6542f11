"""Undeclared nodata of any value: what stands far from all other heights, with nothing between."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from topostore.grid.encoding import Encoding
from topostore.kernels.passes import count_cells, erase, over_strips

# How many of the outermost distinct heights are looked at, and how many may be no heights.
LEVELS, MOST_MARKERS = 16, 4
# A gap counts if it is this many times the usual one between the next heights.
CONTRAST = 10
# All in metres.
DEEPEST_SEA, LOWEST_LAND, HIGHEST_LAND = -11_100, -440, 8_900
TALLEST_CLIFF = 1_500
GAP_BELOW_ALL_LAND = 300
GAP_TO_LOW_NINES, GAP_TO_HIGH_NINES = 50, 500
GAP_WORTH_A_NOTE = 200


def mask_isolated(
    z: NDArray[np.floating],
    encoding: Encoding,
    cell_size: float,
    notes: list[str],
    may_have_walls: bool = False,
) -> Counter[float]:
    """Set to NaN the isolated heights that no ground explains, and note the doubtful ones.

    Returns the counts of the stored values that were taken out. `may_have_walls` keeps a high
    value with which a program has fenced in an array.
    """
    found: Counter[float] = Counter()
    lows, highs = _outermost(z)
    for _ in range(2):  # a marker at one end may hide one at the other
        for side in (-1, 1):
            levels = lows if side < 0 else highs
            for level in levels[: _markers(levels, encoding, cell_size)]:
                if may_have_walls and side > 0 and _is_wall(z, level, encoding):
                    break
                found[_stored(level, encoding)] += _mask(z, level)
                lows, highs = lows[lows != level], highs[highs != level]
    for levels in (lows, highs):
        if len(levels) > MOST_MARKERS and _gap(levels, 1) >= max(GAP_WORTH_A_NOTE, cell_size):
            notes.append(
                f"The height {levels[0]:.6g} m lies {_gap(levels, 1):,.0f} m from all others, and "
                f"is kept. If it means no data, give --nodata {_stored(levels[0], encoding):.10g}."
            )
    return found


def _outermost(z: NDArray[np.floating]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The lowest distinct heights, rising, and the highest, falling."""
    ends = np.unique(np.concatenate([np.empty(0, z.dtype), *over_strips(z, _both_ends)]))
    return ends[:LEVELS].astype(np.float64), ends[::-1][:LEVELS].astype(np.float64)


def _both_ends(strip: NDArray[np.floating]) -> NDArray[np.floating]:
    """A sample shows how few cells need sorting."""
    sample = np.unique(strip[::7, ::7])
    sample = sample[sample == sample]
    is_enough = len(sample) >= LEVELS
    low, high = (sample[LEVELS - 1], sample[-LEVELS]) if is_enough else (np.inf, -np.inf)
    levels = np.unique(strip[(strip <= low) | (strip >= high)])
    return np.concatenate([levels[:LEVELS], levels[-LEVELS:]])


def _gap(levels: NDArray[np.float64], count: int) -> float:
    """From the first `count` levels to the rest; 0 if the rest are as far apart."""
    gap, *inner = np.abs(np.diff(levels[count - 1 :]))
    return float(gap) if not inner or gap > CONTRAST * np.median(inner) else 0


def _markers(levels: NDArray[np.float64], encoding: Encoding, cell_size: float) -> int:
    """How many of the outermost levels are no heights."""
    for count in range(min(MOST_MARKERS, len(levels) - 1), 0, -1):
        outer, ground = levels[:count], float(levels[count])
        gap = _gap(levels, count)
        nines = [_is_nines(_stored(level, encoding)) for level in outer]
        # Several odd depths are a trench, and a few heights are too few to tell odd from usual.
        may_be_odd = nines.count(False) == 1 and len(levels) - count >= MOST_MARKERS
        if all(
            gap >= _least_gap(level, ground, cell_size, is_nines, may_be_odd)
            for level, is_nines in zip(outer, nines, strict=True)
        ):
            return count
    return 0


def _least_gap(
    level: float, ground: float, cell_size: float, is_nines: bool, may_be_odd: bool
) -> float:
    """The gap from which a level is no height. `ground` is the nearest of the other heights."""
    if is_nines and level < min(ground, 0):
        return GAP_TO_LOW_NINES
    if is_nines and level > max(ground, 0):
        return GAP_TO_HIGH_NINES
    if not may_be_odd:
        return np.inf
    if not DEEPEST_SEA <= level <= HIGHEST_LAND:
        return TALLEST_CLIFF
    if level > ground:
        return np.inf
    # Large cells leave large steps between real heights.
    return max(GAP_BELOW_ALL_LAND if level < LOWEST_LAND < ground else TALLEST_CLIFF, cell_size)


def _is_wall(z: NDArray[np.floating], level: float, encoding: Encoding) -> bool:
    return not _is_nines(_stored(level, encoding)) and 4 * _count(z, level) > z.size


def _is_nines(value: float) -> bool:
    """As -99, 999.9 and -9998 are, also after a conversion to or from feet."""
    sizes = (round(abs(value) * factor, 2) for factor in (1, 0.3048, 1 / 0.3048))
    return any(0 < 10**k - size <= (2.1 if k > 2 else 1) for size in sizes for k in range(2, 10))


def _stored(level: float, encoding: Encoding) -> float:
    value = encoding.encode(np.array(level))
    return float(np.rint(value) if encoding.dtype.kind in "iu" else f"{value:.7g}")


def _count(z: NDArray[np.floating], level: float) -> int:
    return count_cells(z, lambda heights: heights == level)


def _mask(z: NDArray[np.floating], level: float) -> int:
    count = _count(z, level)
    erase(z, lambda heights, *_: heights == level)
    return count
