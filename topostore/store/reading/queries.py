"""Answers of the SQL functions and rows of the tables, as numpy columns and shapely geometries."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import psycopg
import shapely
from numpy.typing import NDArray
from psycopg.sql import SQL, Composed, Identifier, Placeholder
from pyproj import CRS
from sqlalchemy import Engine

from topostore.crs import horizontal
from topostore.errors import InputError, NotFoundError
from topostore.store.terrains import Connection, TerrainInfo, open_connection, terrain_info
from topostore.tables.catalogue import CATALOGUE
from topostore.tables.rows import Rows

_DTYPES = {"bool": bool, "int2": np.int64, "int4": np.int64, "int8": np.int64, "float8": float}
_TABLE_COMMENTS = """
SELECT relname, obj_description(oid, 'pg_class') FROM pg_class
WHERE relnamespace = 'topo'::regnamespace AND relname = ANY (%s) ORDER BY oid
"""

Parameters = Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Reader:
    """Queries that all see one version of a terrain."""

    connection: Connection
    terrain: TerrainInfo

    def select(self, query: str | Composed, parameters: Parameters) -> Rows:
        return select(self.connection, self.terrain, query, parameters)

    def call(self, function: str, *arguments: Any) -> Rows:
        """The answer of `topo.<function>(name, *arguments)`."""
        marks = SQL(", ").join([Placeholder()] * (1 + len(arguments)))
        query = SQL("SELECT * FROM {}({})").format(Identifier("topo", function), marks)
        return self.select(query, [self.terrain.name, *arguments])

    def table(self, table: str, bounds: Sequence[float] | None = None) -> Rows:
        """The terrain's rows of a table that holds no rasters: all, or those in a window."""
        tables = [name for name in self.terrain.row_counts if CATALOGUE[name].kind != "raster"]
        if table not in tables:
            raise NotFoundError(
                f"The terrain {self.terrain.name!r} has no table {table!r} of rows. "
                f"Choose from: {', '.join(sorted(tables))}."
            )
        window, parameters = "", list[float]([self.terrain.id])
        if bounds is not None:
            if not CATALOGUE[table].has_geometry:
                raise InputError(f"The table {table!r} has no geometries. Leave out bounds.")
            window = "AND ST_Intersects(geom, ST_MakeEnvelope(%s, %s, %s, %s, %s))"
            parameters += [*_as_bounds(bounds), self.terrain.srid]
        query = SQL("SELECT * FROM {} WHERE terrain_id = %s {} ORDER BY id")
        composed = query.format(Identifier("topo", table), SQL(window))
        return self.select(composed, parameters)

    def outline(self) -> Rows:
        query = "SELECT name, area, cell_count, min_z, max_z, geom FROM topo.terrain WHERE id = %s"
        return self.select(query, [self.terrain.id])

    def feature_tables(self) -> dict[str, str]:
        """The terrain's tables that have geometries, with their comments."""
        tables = [name for name in self.terrain.row_counts if CATALOGUE[name].has_geometry]
        return dict(self.connection.execute(_TABLE_COMMENTS, [tables]))

    def function_comment(self, function: str) -> str:
        query = "SELECT obj_description(%s::regproc, 'pg_proc')"
        return next(self.connection.execute(query, [f"topo.{function}"]))[0]

    def check_threshold(self, min_area: float | None) -> None:
        """Refuses one that is no area, or is below the stored detail."""
        query = "SELECT topo._threshold(topo._terrain(%s, ''), %s)"
        self.connection.execute(query, [self.terrain.name, min_area])


@contextmanager
def open_reader(engine: Engine, name: str, layer: str = "") -> Iterator[Reader]:
    """A replace of the terrain waits until this ends."""
    with open_connection(engine) as connection, connection.transaction():
        yield Reader(connection, terrain_info(connection, name, layer))


def select(
    connection: Connection, terrain: TerrainInfo, query: str | Composed, parameters: Parameters
) -> Rows:
    """A query's rows, less any `terrain_id`. Its geometries must be in the terrain's CRS."""
    cursor = connection.execute(query, parameters, binary=True)
    described = cursor.description or []
    values = list(zip(*cursor.fetchall(), strict=True)) or [()] * len(described)
    arrays = {
        column.name: as_array(cells, column.type_code)
        for column, cells in zip(described, values, strict=True)
        if column.name != "terrain_id"
    }
    return Rows(arrays, map_crs(terrain.crs))


@lru_cache(maxsize=16)
def map_crs(wkt: str | None) -> CRS | None:
    """The CRS of a terrain's geometries. Their heights are metres, whatever the DEM's were."""
    return horizontal(CRS(wkt)) if wkt else None


def as_id(value: Any, name: str, bits: int = 53) -> int:
    """A whole number of any type; pandas turns the ids of a mixed row into floats."""
    number = as_number(value, name)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if abs(number) >= 2**bits:
        raise InputError(f"{name} is out of range: {value!r}.")
    return int(number)


def as_number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None


def as_optional(value: Any, name: str) -> float | None:
    return None if value is None else as_number(value, name)


def as_names(given: str | Iterable[str] | None) -> list[str]:
    """One name or several, in a list or between commas."""
    texts = [given] if isinstance(given, str) else given or []
    return [part.strip() for text in texts for part in str(text).split(",") if part.strip()]


def _as_bounds(given: Any) -> list[float]:
    box = [as_number(side, "Each of bounds") for side in np.ravel(given)]
    if len(box) != 4 or not (box[0] <= box[2] and box[1] <= box[3]):
        raise InputError(f"bounds must be the least x and y, then the greatest, not {given!r}.")
    return box


def as_array(cells: tuple[Any, ...], type_code: int) -> NDArray[Any]:
    objects = np.fromiter(cells, object, len(cells))
    known = psycopg.postgres.types.get(type_code)
    if known is None:  # not a built-in type, so PostGIS's geometry
        # Without M and SRID: given M, geopandas cannot write a file and its to_crs loses Z.
        return shapely.from_wkb(shapely.to_wkb(shapely.from_wkb(objects), output_dimension=3))
    if known.oid != type_code or known.name not in _DTYPES:
        return objects
    is_null = np.equal(objects, None)  # type: ignore[call-overload]
    objects[is_null] = 0
    numbers = objects.astype(_DTYPES[known.name])
    return np.ma.masked_array(numbers, is_null) if is_null.any() else numbers
