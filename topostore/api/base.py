"""What a terrain is: a name in a store, and the facts now stored under it."""

from datetime import datetime
from typing import Any, Generic, Self, TypeVar, overload

from affine import Affine
from pyproj import CRS
from shapely import MultiPolygon
from sqlalchemy import Engine

from topostore.api.frames import Frame, as_frame
from topostore.store.reading.placing import placed
from topostore.store.reading.queries import map_crs, open_reader
from topostore.store.terrains import TerrainInfo, find_terrain
from topostore.tables.rows import Rows

T = TypeVar("T")


class _Fact(Generic[T]):
    """The column of `topo.terrain` that has the attribute's name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, terrain: None, owner: type) -> Self: ...
    @overload
    def __get__(self, terrain: "TerrainBase", owner: type) -> T: ...
    def __get__(self, terrain: "TerrainBase | None", owner: type) -> Any:
        return self if terrain is None else getattr(terrain.info, self.name)

    def __set__(self, terrain: "TerrainBase", value: T) -> None:
        raise AttributeError(f"A terrain's {self.name} is set by its load")


class TerrainBase:
    """Nothing but the name is kept here, so no replace, by whatever program, leaves it stale."""

    id = _Fact[int]()
    layer_schema = _Fact[str]()
    srid = _Fact[int]()
    min_area = _Fact[float]()
    area = _Fact[float]()
    cell_count = _Fact[int]()
    height = _Fact[int]()
    width = _Fact[int]()
    cell_width = _Fact[float]()
    cell_height = _Fact[float]()
    min_z = _Fact[float]()
    max_z = _Fact[float]()
    layers = _Fact[list[str]]()
    row_counts = _Fact[dict[str, int]]()
    source = _Fact[str]()
    options = _Fact[dict[str, Any]]()
    notes = _Fact[list[str]]()
    version = _Fact[str]()
    loaded_at = _Fact[datetime]()

    def __init__(self, engine: Engine, name: str, frames: bool | None = None) -> None:
        self.engine, self.name, self.frames = engine, name, frames

    @property
    def info(self) -> TerrainInfo:
        """All the terrain's facts, from one query."""
        return find_terrain(self.engine, self.name)

    @property
    def crs(self) -> CRS | None:
        """The CRS of the terrain's geometries, or None if it has none."""
        return map_crs(self.info.crs)

    @property
    def transform(self) -> Affine:
        """The affine transform from a cell's column and row to its place in that CRS."""
        return Affine(*self.info.transform)

    @property
    def outline(self) -> MultiPolygon:
        """The outline of the cells that have data."""
        with open_reader(self.engine, self.name) as reader:
            return reader.outline()[0].geom

    def _rows(self, function: str, *arguments: Any) -> Rows:
        with open_reader(self.engine, self.name) as reader:
            return reader.call(function, *arguments)

    def _rows_at(self, function: str, point: Any, crs: Any, *arguments: Any) -> Rows:
        with open_reader(self.engine, self.name) as reader:
            place = placed(reader.connection, reader.terrain, point, crs)
            return reader.call(function, place, *arguments)

    def _frame(self, function: str, *arguments: Any) -> Frame:
        return as_frame(self._rows(function, *arguments), self.frames)

    def _value(self, function: str, *arguments: Any) -> Any:
        return self._rows(function, *arguments)[0][0]
