"""A database of terrains."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from sqlalchemy import URL, Engine

from topostore.api.frames import Frame, as_frame, choose_frames
from topostore.api.gis import vector_tile
from topostore.api.loading import Loading, as_name
from topostore.api.region import Region
from topostore.api.terrain import Terrain
from topostore.errors import InputError
from topostore.progress import silent
from topostore.regions import members
from topostore.store.connection import open_engine
from topostore.store.reading.statement import Outcome, query_rows, run_statement
from topostore.store.schema import ensure_schema
from topostore.store.terrains import (
    TerrainInfo,
    call_function,
    find_terrain,
    list_terrains,
    schema_exists,
)
from topostore.store.writing.swap import drop_terrain

if TYPE_CHECKING:
    from sqlalchemy.orm import Session


def connect(url: str | URL | Engine | None = None, *, frames: bool | None = None) -> "Store":
    """Open the store at `url`, else at TOPOSTORE_URL, else on the private server.

    Tables are GeoDataFrames if `frames` is True, `Rows` if it is False, and by default
    GeoDataFrames where geopandas is installed.
    """
    choose_frames(frames)
    if isinstance(url, URL):
        url = url.render_as_string(hide_password=False)
    if not isinstance(url, str | Engine | None):
        raise InputError(
            f"connect takes a URL or an SQLAlchemy Engine, not a {type(url).__name__}."
        )
    engine = open_engine(url)
    ensure_schema(engine)
    return Store(engine, frames)


class Store(Loading):
    """The terrains in one database. `connect` makes it; threads may share it."""

    def __init__(self, engine: Engine, frames: bool | None = None) -> None:
        self.engine, self.frames = engine, frames

    def terrain(self, name: str) -> Terrain:
        """Raises NotFoundError, which lists the names, if there is no such terrain."""
        return Terrain(self.engine, find_terrain(self.engine, as_name(name)).name, self.frames)

    def terrains(self) -> list[Terrain]:
        """In order of name."""
        return [Terrain(self.engine, info.name, self.frames) for info in list_terrains(self.engine)]

    def describe(self) -> list[TerrainInfo]:
        """The `info` of every terrain, from one query, in order of name."""
        return list_terrains(self.engine)

    def has_schema(self, schema: str) -> bool:
        """Whether the database has this schema. A dropped terrain's stays if it holds your own."""
        return schema_exists(self.engine, schema)

    def region(self, name: str) -> Region:
        """The units that one `load_units` stored, as a whole."""
        members.region_units(self.engine, name)
        return Region(self.engine, name, self.frames)

    def drop(self, name: str | Terrain) -> None:
        """Remove a terrain. Layers that were saved from it stay."""
        drop_terrain(self.engine, as_name(name))
        members.mend_regions(self.engine)

    def sql(self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None) -> Frame:
        """Run and commit your own SQL, and return its rows as a table.

        Args:
            query: With `%s` or `%(name)s` for each value.
            params: The values. A shapely geometry arrives as a PostGIS one.
        """
        return as_frame(query_rows(self.engine, query, params), self.frames)

    def sql_as_text(
        self, query: str, on_notice: Callable[[str], None] = silent, as_json: bool = False
    ) -> Outcome:
        """Run and commit your own SQL, and return its values as the server spells them.

        Args:
            query: One or more statements, which take effect all or none.
            on_notice: Called with each notice of the server.
            as_json: Whether the values are those of `to_json` instead. Geometries are always WKT.
        """
        return run_statement(self.engine, query, on_notice, as_json)

    def tile(
        self,
        z: int,
        x: int,
        y: int,
        terrain: str | None = None,
        layers: str | Iterable[str] | None = None,
        min_area: float | None = None,
    ) -> bytes:
        """A Mapbox vector tile of one terrain, or of all."""
        return vector_tile(self.engine, z, x, y, terrain, layers, min_area)

    def grant_read(self, role: str | None = None) -> str:
        """Let a role read every terrain, also later ones. The default role is made if need be."""
        return str(call_function(self.engine, "grant_read", role))

    def revoke_read(self, role: str | None = None) -> str:
        """Undo `grant_read`. The role itself stays."""
        return str(call_function(self.engine, "revoke_read", role))

    def refresh_styles(self) -> int:
        """Write the default QGIS styles again, and count them. Users' own are left alone."""
        return int(call_function(self.engine, "refresh_styles"))

    def session(self) -> "Session":
        """A session for `topostore.models`. While it reads, a replace or a drop has to wait."""
        from topostore.api.sessions import StoreSession

        return StoreSession(self.engine)

    def close(self) -> None:
        """Close the idle connections. The store stays usable."""
        self.engine.dispose()

    def __contains__(self, name: object) -> bool:
        return any(name in (terrain, terrain.name) for terrain in self.terrains())

    def __iter__(self) -> Iterator[Terrain]:
        return iter(self.terrains())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        url = self.engine.url
        host = url.host or url.query.get("host", "localhost")
        return f"<Store {url.database or 'postgres'!r} on {host}{f':{url.port}' * bool(url.port)}>"
