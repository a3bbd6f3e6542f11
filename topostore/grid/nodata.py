"""Values that mean no data although the file does not say so."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from topostore.grid.encoding import Encoding
from topostore.grid.source_raster import strips
from topostore.kernels.passes import over_strips

SENTINELS = (
    *(-999, -9999, -99999, -999999, -9999999),
    *(-32767, -32768, 32767, 65535),
    *(-(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1),
)
# Packing stretches heights over an integer type, so that the extremes land on these.
ENDS_OF_TYPES = SENTINELS[5:]
# Beyond this lie the largest floats, in all the roundings that programs write.
ABSURD = 1e15
# A real height has others this close to it, in stored units.
NEARBY = 100

Census = Counter[tuple[int, str]]
"""For each sentinel, how many cells are "at" it and how many "near" it. Parts add up."""


def extremes(z: NDArray[np.floating]) -> tuple[float, float]:
    """The lowest and the highest value; NaN if there is none."""
    ends = np.ravel([np.nan, np.nan, *np.ravel(over_strips(z, _strip_extremes))])
    return _strip_extremes(ends)


def _strip_extremes(z: NDArray[np.floating]) -> tuple[float, float]:
    return float(np.fmin.reduce(z, axis=None)), float(np.fmax.reduce(z, axis=None))


def mask_absurd(stored: NDArray[np.floating]) -> Counter[float]:
    """Set the largest floats to NaN. Returns their counts."""
    found: Counter[float] = Counter()
    low, high = extremes(stored)
    if low <= -ABSURD or high >= ABSURD:
        for strip in strips(stored):
            absurd = np.abs(strip) >= ABSURD
            values, counts = np.unique(strip[absurd], return_counts=True)
            found.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
            strip[absurd] = np.nan
    return found


def take_census(stored: NDArray[np.floating]) -> Census:
    census: Census = Counter()
    low, high = extremes(stored)
    for value in SENTINELS:
        sentinel = float(stored.dtype.type(value))  # Float32 rounds the 32-bit ones.
        for strip in strips(stored) if low - NEARBY <= sentinel <= high + NEARBY else ():
            close = strip[(strip >= sentinel - NEARBY) & (strip <= sentinel + NEARBY)]
            others = close[close != sentinel]
            census[value, "at"] += len(close) - len(others)
            census[value, "near"] += int(np.count_nonzero(~np.isin(others, SENTINELS)))
    return census


def markers_in(census: Census, encoding: Encoding) -> tuple[int, ...]:
    """The sentinels that are not one height among many, as in an ocean trench."""
    counts = {value: census[value, "at"] for value in SENTINELS}
    return tuple(
        value
        for value, count in counts.items()
        if count > census[value, "near"] and not _is_packed_extreme(value, count, encoding)
    )


def mask_markers(stored: NDArray[np.floating], markers: tuple[int, ...]) -> Counter[float]:
    """Set them to NaN. Returns their counts."""
    found: Counter[float] = Counter()
    for sentinel in (float(stored.dtype.type(value)) for value in markers):
        for strip in strips(stored):
            found[sentinel] += int(np.count_nonzero(is_marker := strip == sentinel))
            strip[is_marker] = np.nan
    return +found


def _is_packed_extreme(value: int, count: int, encoding: Encoding) -> bool:
    """Such a value is left to be judged in metres, like any other height."""
    is_packed = encoding.scale != 1 and value in ENDS_OF_TYPES
    return is_packed and (count == 1 or encoding.nodata is not None)


def undeclared_note(found: Counter[float]) -> str:
    values = " or ".join(f"{value:.10g}" for value, _ in found.most_common(3))
    cells = "1 cell holds" if found.total() == 1 else f"{found.total():,} cells hold"
    return f"{cells} {values}, which is not declared as nodata but is treated as such."


def range_notes(z: NDArray[np.floating]) -> list[str]:
    """A warning if the heights, in metres, are beyond those on Earth."""
    low, high = extremes(z)
    if low >= -11_100 and high <= 8_900:
        return []
    return [
        f"Heights run from {low:.6g} to {high:.6g} m, beyond any on Earth. If one of these "
        "means no data, give --nodata; if the unit is wrong, give --z-unit."
    ]
