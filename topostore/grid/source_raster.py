"""One raster as its header describes it, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

Window = tuple[slice, slice]
"""Rows and columns, each with a start and a stop."""

CELLS_PER_STRIP = 1 << 20
# No map has a coordinate this large.
FARTHEST = 1e15


@dataclass(frozen=True)
class SourceRaster:
    name: str
    """For messages; holds no secret."""
    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    dtype: np.dtype[Any]
    read: Callable[[Window], Iterator[NDArray[Any]]]
    """Yields a window's stored values in strips of rows, as plain or masked arrays."""
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    notes: tuple[str, ...] = ()
    more_nodata: tuple[float, ...] = ()
    files: tuple[str, ...] = ()
    """What it is read from, as paths or as GDAL's addresses."""
    found_in: str | None = None
    """The folder or archive, if the user did not name the raster itself."""
    is_settled: bool = False
    """Whether it has been read before, so that nothing about it is guessed again."""
    is_in_file: bool = False
    """Whether `read` opens a file by itself, so that another process can call it."""
    patches: tuple[tuple[int, int, int, int], ...] | None = None
    """The first row and column, height and width of each rectangle outside which is no data."""

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return bounds_of(self.transform, self.shape)


def corners_of(shape: tuple[int, int]) -> list[tuple[int, int]]:
    return [(col, row) for row in (0, shape[0]) for col in (0, shape[1])]


def bounds_of(transform: Affine, shape: tuple[int, int]) -> tuple[float, float, float, float]:
    """West, south, east and north."""
    x, y = zip(*(transform @ corner for corner in corners_of(shape)), strict=True)
    return min(x), min(y), max(x), max(y)


def mostly_overlap(boxes: NDArray[Any], bounds: tuple[float, ...]) -> NDArray[np.bool_]:
    """Which boxes share with `bounds` more than half of the smaller of the two."""
    box = np.array(bounds)
    sides = np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])
    smaller = np.minimum((boxes[:, 2:] - boxes[:, :2]).prod(axis=1), (box[2:] - box[:2]).prod())
    return sides.clip(0).prod(axis=1) > 0.501 * smaller


def strips(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Views of a few rows at a time, so that temporaries stay small."""
    rows = max(1, CELLS_PER_STRIP // array.shape[1])
    return (array[top : top + rows] for top in range(0, len(array), rows))


def unit_cells(rows: int) -> Affine:
    """Where a raster with no georeferencing is put: 1 m cells, the south-west corner at 0, 0."""
    return Affine(1, 0, 0, 0, -1, rows)
