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
    block: tuple[int, int, int, int] | None = None
    """If `values` is a block of the raster: its first row and column, and the raster's shape."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.block[2:] if self.block else self.values.shape

    @property
    def is_part(self) -> bool:
        return self.shape != self.values.shape

    def __len__(self) -> int:
        return len(self.corners)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        for row, col in self.corners - (self.block[:2] if self.block else 0):
            yield self.values[row : row + TILE_SIZE, col : col + TILE_SIZE]

    def to_numpy(self) -> NDArray[Any]:
        return np.fromiter(self, object, len(self))


Column = NDArray[Any] | Labels | Lists | Geometries | Tiles
"""A masked array's masked entries are NULL."""

Table = dict[str, Column]
TableStream = Iterator[tuple[str, Any]]
"""Named tables, each given as soon as it is ready: a `Table`, or an iterator of its parts."""


def parts_of(table: Table | Iterator[Table]) -> Iterator[Table]:
    return iter([table]) if isinstance(table, dict) else table


def size_in_bytes(table: Table) -> int:
    """What holding on to it costs, roughly. The tiles of a whole grid are there anyway."""
    arrays = [c.coordinates if isinstance(c, Geometries) else c for c in table.values()]
    arrays += [c.values for c in table.values() if isinstance(c, Tiles) and c.is_part]
    return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


def rows_of(table: Table, part: slice) -> Table:
    """Of a table with no geometries or tiles."""

    def sliced(column: Any) -> Column:
        if isinstance(column, Lists):
            return Lists(column.values, column.offsets[part.start : part.stop + 1])
        return column[part]

    return {name: sliced(column) for name, column in table.items()}


def row_ids(count: int) -> NDArray[np.int32]:
    return np.arange(1, count + 1, dtype=np.int32)


def references(index: NDArray[np.integer]) -> NDArray[np.int32]:
    """The ids of the rows at these zero-based positions; NULL where negative."""
    return np.ma.masked_array((index + 1).astype(np.int32), index < 0)
