"""Columnar tables: what extraction makes and the loader copies, with no object per row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray

TILE_SIZE = 64


@dataclass(frozen=True)
class Labels:
    """Text from a short list: row `i` is `names[codes[i]]`."""

    codes: NDArray[np.integer]
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.codes)

    def to_numpy(self) -> NDArray[Any]:
        return np.array(self.names)[self.codes]


@dataclass(frozen=True)
class Lists:
    """An array of numbers per row: row `i` is `values[offsets[i]:offsets[i + 1]]`."""

    values: NDArray[Any]
    offsets: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def to_numpy(self) -> NDArray[Any]:
        rows = (self.values[self.offsets[i] : self.offsets[i + 1]] for i in range(len(self)))
        return np.fromiter(rows, object, len(self))


@dataclass(frozen=True)
class Geometries:
    """Geometries laid out as in GeoArrow and `shapely.from_ragged_array`.

    `coordinates` has the columns XY, XYZ or XYZM. `offsets` runs from the innermost level out:
    nothing for points, (vertices,) for lines, (vertices, lines) for multilines, and
    (vertices, rings, polygons) for multipolygons.
    """

    kind: Literal["Point", "LineString", "MultiLineString", "MultiPolygon"]
    coordinates: NDArray[np.float64]
    offsets: tuple[NDArray[np.int64], ...] = ()

    def __len__(self) -> int:
        return len(self.offsets[-1]) - 1 if self.offsets else len(self.coordinates)

    def to_numpy(self) -> NDArray[Any]:
        """Shapely geometries, without M."""
        kind = shapely.GeometryType[self.kind.upper()]
        return shapely.from_ragged_array(kind, self.coordinates[:, :3], self.offsets or None)


@dataclass(frozen=True)
class Tiles:
    """Square pieces of one raster. Tile `i` starts at the row and column `corners[i]`."""

    values: NDArray[Any]
    corners: NDArray[np.int64]
    transform: Affine
    nodata: float | None
    """What the store holds in place of NaN and of masked cells."""
    pixel_type: str | None = None
    """PostGIS's name, if the type of `values` does not tell it: 2BUI or 4BUI."""

    def __len__(self) -> int:
        return len(self.corners)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        for row, col in self.corners:
            yield self.values[row : row + TILE_SIZE, col : col + TILE_SIZE]

    def to_numpy(self) -> NDArray[Any]:
        return np.fromiter(self, object, len(self))


Column = NDArray[Any] | Labels | Lists | Geometries | Tiles
"""A masked array's masked entries are NULL."""

Table = dict[str, Column]
TableStream = Iterator[tuple[str, Table]]
"""Named tables, each given as soon as it is ready."""


def size_in_bytes(table: Table) -> int:
    """What holding on to it costs, roughly. Tiles look into a grid, which is there anyway."""
    arrays = [c.coordinates if isinstance(c, Geometries) else c for c in table.values()]
    return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


def row_ids(count: int) -> NDArray[np.int32]:
    return np.arange(1, count + 1, dtype=np.int32)


def references(index: NDArray[np.integer]) -> NDArray[np.int32]:
    """The ids of the rows at these zero-based positions; NULL where negative."""
    return np.ma.masked_array((index + 1).astype(np.int32), index < 0)
