"""A transform from the coordinates of cell centres, as NetCDF and xarray give them."""

from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from topostore.errors import InputError

# How far, in cells, a centre may lie off an even scale, besides the rounding of float32.
UNEVENNESS = 0.05


def transform_of(x: NDArray[Any], y: NDArray[Any], name: str) -> Affine:
    """A single row or column takes the other axis's step."""
    (left, dx), (top, dy) = _even_scale(x, name), _even_scale(y, name)
    dx, dy = dx or abs(dy) or 1, dy or -abs(dx) or -1
    return Affine(dx, 0, left - dx / 2, 0, dy, top - dy / 2)


def _even_scale(centres: NDArray[Any], name: str) -> tuple[float, float]:
    """The first centre and the step."""
    if centres.dtype.kind not in "iuf" or not np.isfinite(centres).all():
        raise InputError(f"The coordinates of {name} are not all numbers. Correct them.")
    values, places = centres.astype(np.float64), np.arange(len(centres))
    if len(values) == 1:
        return float(values[0]), 0
    step, rounding = (values[-1] - values[0]) / places[-1], 0.0
    if step and (values.astype(np.float32) == values).all():
        rounding = float(np.spacing(np.float32(np.abs(values).max())))
    first = values[0]
    if rounding and np.ptp(np.diff(values)):
        # The ends are rounded too. Prefer a step that someone would choose, so that tiles join.
        step = np.polyfit(places, values - first, 1)[0]
        in_seconds = (round(step * 3600, digits) / 3600 for digits in (0, 1))
        for simple in (float(f"{step:.2g}"), *in_seconds):
            if simple and np.ptp(values - simple * places) <= rounding:
                step = simple
                break
        first = np.mean(values - step * places)
    allowed = min(UNEVENNESS * abs(step) + rounding, abs(step) / 2)
    if not np.abs(first + step * places - values).max() < allowed:
        raise InputError(
            f"{name} has uneven coordinates. Put it on a regular grid first, with gdalwarp or "
            "xarray's interp."
        )
    return float(first), float(step)
