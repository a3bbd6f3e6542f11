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
    """Open a store of terrains, and install or upgrade its schema if need be.

    Args:
        url: A PostGIS server's URL, or an SQLAlchemy Engine. Default: `TOPOSTORE_URL`, or else the
            private server, which is started.
        frames: True for GeoDataFrames, and False for `Rows`. Default: GeoDataFrames if geopandas is
            installed.

    Returns:
        The `Store`.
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
        """Find a stored terrain.

        Args:
            name: The terrain's name.

        Returns:
            The `Terrain`. If there is none, a NotFoundError lists the names.
        """
        return Terrain(self.engine, find_terrain(self.engine, as_name(name)).name, self.frames)

    def terrains(self) -> list[Terrain]:
        """List the stored terrains.

        Returns:
            Each `Terrain`, in order of name.
        """
        return [Terrain(self.engine, info.name, self.frames) for info in list_terrains(self.engine)]

    def describe(self) -> list[TerrainInfo]:
        """Get the facts of every terrain, in one query.

        Returns:
            A `TerrainInfo` for each, in order of name.
        """
        return list_terrains(self.engine)

    def has_schema(self, schema: str) -> bool:
        """Say whether the database has a schema.

        Args:
            schema: The schema's name.

        Returns:
            True if it exists. A dropped terrain's schema stays if it holds tables of your own.
        """
        return schema_exists(self.engine, schema)

    def region(self, name: str) -> Region:
        """Find the units that one `load_units` stored.

        Args:
            name: The name that the load was given.

        Returns:
            The `Region`, which answers for them as a whole.
        """
        members.region_units(self.engine, name)
        return Region(self.engine, name, self.frames)

    def drop(self, name: str | Terrain) -> None:
        """Remove a terrain. Layers that were saved from it stay.

        Args:
            name: The terrain, or its name.
        """
        drop_terrain(self.engine, as_name(name))
        members.mend_regions(self.engine)

    def sql(self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None) -> Frame:
        """Run and commit your own SQL.

        Args:
            query: The SQL, with `%s` or `%(name)s` for each value.
            params: The values. A shapely geometry arrives as a PostGIS one.

        Returns:
            A table of the rows that it returns.
        """
        return as_frame(query_rows(self.engine, query, params), self.frames)

    def sql_as_text(
        self, query: str, on_notice: Callable[[str], None] = silent, as_json: bool = False
    ) -> Outcome:
        """Run and commit your own SQL, as `topostore sql` does.

        Args:
            query: One or more statements, which take effect all or none.
            on_notice: Called with each notice of the server.
            as_json: Whether the values are those of `to_json` instead. Geometries are always WKT.

        Returns:
            An `Outcome`, with the values as the server spells them.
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
        """Make a Mapbox vector tile of one terrain, or of all.

        Args:
            z: The zoom.
            x: The tile's column.
            y: The tile's row, from the north.
            terrain: A terrain's name. Default: all that are on the Earth.
            layers: The vector tables to draw. Default: thalweg, ridge and depression.
            min_area: Draw no thalweg or ridge below this area, in m². Default: to suit the zoom.

        Returns:
            The tile's bytes.
        """
        return vector_tile(self.engine, z, x, y, terrain, layers, min_area)

    def grant_read(self, role: str | None = None) -> str:
        """Let a role read every terrain, also later ones.

        Args:
            role: A database role. Default: `<database>_reader`, which is made if need be.

        Returns:
            The role's name.
        """
        return str(call_function(self.engine, "grant_read", role))

    def revoke_read(self, role: str | None = None) -> str:
        """Undo `grant_read`. The role itself stays.

        Args:
            role: A database role. Default: `<database>_reader`.

        Returns:
            The role's name.
        """
        return str(call_function(self.engine, "revoke_read", role))

    def refresh_styles(self) -> int:
        """Write the default QGIS styles again. Your own are left alone.

        Returns:
            How many were written.
        """
        return int(call_function(self.engine, "refresh_styles"))

    def session(self) -> "Session":
        """Open a session for the models in `topostore.models`.

        Returns:
            An SQLAlchemy session. While it reads, a replace or a drop has to wait.
        """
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
