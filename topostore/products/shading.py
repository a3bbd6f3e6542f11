"""Shaded relief, quiet enough to carry coloured lines."""

import math
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray

TINTS = ("#b3cdb0", "#d5dfbd", "#eee7c8", "#e8d5ba", "#f8f4f0")
"""From the lowest ground to the highest."""
_STEEP_SLOPE = 0.6  # what nine slopes in ten are shown below
_MOST_EXAGGERATION = 40
_DARKEST = 0.46

Slopes = tuple[NDArray[Any], NDArray[Any]]


def slopes(z: NDArray[Any], to_cells: Affine) -> Slopes:
    """The rise per metre east and north, over the last two axes. `to_cells` takes those metres."""
    along, down = _rise(z, -1), _rise(z, -2)
    return along * to_cells.a + down * to_cells.d, along * to_cells.b + down * to_cells.e


def exaggeration(rises: Slopes) -> float:
    """That which gives plains and mountains the same contrast."""
    slope = np.hypot(*rises)
    steep = np.quantile(slope[slope > 0], 0.9) if slope.any() else 1
    return float(min(_STEEP_SLOPE / steep, _MOST_EXAGGERATION))


def brightness(rises: Slopes, scale: float) -> NDArray[Any]:
    """Up to 1, lit from the north-west, with heights exaggerated by `scale`."""
    east, north = scale * rises[0], scale * rises[1]
    lit = (1 + (east - north) / math.sqrt(2)) / np.sqrt(2 + 2 * (east**2 + north**2))
    return _DARKEST + (1 - _DARKEST) * np.clip(lit / 0.9, 0, 1)


def _rise(z: NDArray[Any], axis: int) -> NDArray[Any]:
    """Central differences, and one-sided ones beside no data."""
    steps = np.diff(z.swapaxes(0, axis), axis=0, prepend=np.nan, append=np.nan).astype(np.float32)
    before, after = steps[:-1], steps[1:]
    return np.nan_to_num(np.fmin(before, after) + np.fmax(before, after)).swapaxes(0, axis) / 2
