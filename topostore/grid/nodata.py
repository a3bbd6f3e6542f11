"""Values that mean no data although the file does not say so."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from topostore.grid.encoding import Encoding
from topostore.grid.source_raster import strips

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


def extremes(z: NDArray[np.floating]) -> tuple[float, float]:
    """The lowest and the highest value; NaN if there is none."""
    return float(np.fmin.reduce(z, axis=None)), float(np.fmax.reduce(z, axis=None))


def mask_undeclared(
    stored: NDArray[np.floating], encoding: Encoding, guess: bool
) -> Counter[float]:
    """Set absurd values, and if `guess` the usual sentinels, to NaN. Returns their counts."""
    found: Counter[float] = Counter()
    low, high = extremes(stored)
    if low <= -ABSURD or high >= ABSURD:
        for strip in strips(stored):
            absurd = np.abs(strip) >= ABSURD
            values, counts = np.unique(strip[absurd], return_counts=True)
            found.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
            strip[absurd] = np.nan
        low, high = extremes(stored)
    for value in SENTINELS if guess else ():
        # Float32 rounds the 32-bit sentinels.
        sentinel = float(stored.dtype.type(value))
        if low <= sentinel <= high and (count := _count_if_isolated(stored, sentinel)):
            if _is_packed_extreme(value, count, encoding):
                continue
            found[sentinel] += count
            for strip in strips(stored):
                strip[strip == sentinel] = np.nan
            low, high = extremes(stored)
    return found


def _is_packed_extreme(value: int, count: int, encoding: Encoding) -> bool:
    """Such a value is left to be judged in metres, like any other height."""
    is_packed = encoding.scale != 1 and value in ENDS_OF_TYPES
    return is_packed and (count == 1 or encoding.nodata is not None)


def _count_if_isolated(stored: NDArray[np.floating], value: float) -> int:
    """How many cells hold the value; 0 if it is one height among many, as in an ocean trench."""
    count = sum(np.count_nonzero(strip == value) for strip in strips(stored))
    if not count:
        return 0
    nearby = 0
    for strip in strips(stored):
        close = strip[np.abs(strip - value) <= NEARBY]
        nearby += int(np.count_nonzero(~np.isin(close, SENTINELS) & (close != value)))
    return int(count) if count > nearby else 0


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
