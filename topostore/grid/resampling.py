"""Bilinear interpolation of a tile onto the cells of a mosaic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Heights = NDArray[np.floating]


class Samples(NamedTuple):
    """Where the mosaic's centres lie along one axis of a tile. Whole numbers are its centres."""

    span: slice
    """The tile's rows or columns that are needed."""
    places: NDArray[np.float64]
    """Counted from the start of the span."""

    @classmethod
    def of(cls, wanted: slice, start: float, step: float, length: int) -> "Samples":
        """The tile has `length` cells of `step`, from `start`; both are in the mosaic's cells."""
        centres = np.arange(wanted.start, wanted.stop) + 0.5
        places = np.clip((centres - start) / step - 0.5, 0, length - 1).round(6)
        first = int(places[0])
        return cls(slice(first, int(np.ceil(places[-1])) + 1), places - first)


def interpolated(z: Heights, rows: Samples, cols: Samples) -> Heights:
    """Voids keep their size: beside one, a cell takes the nearest height."""
    return _between_rows(_between_rows(z, rows.places).T, cols.places).T


def _between_rows(z: Heights, places: NDArray[np.float64]) -> Heights:
    before, after = z[np.floor(places).astype(int)], z[np.ceil(places).astype(int)]
    share = (places % 1).astype(z.dtype)[:, None]
    between = before + (after - before) * share
    return np.where(np.isnan(between), np.where(share < 0.5, before, after), between)
