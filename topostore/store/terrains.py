"""The stored terrains' own rows, and plain queries beside them."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import psycopg
from psycopg.sql import SQL, Composed, Identifier, Placeholder
from sqlalchemy import Engine

from topostore.errors import InputError, TopostoreError
from topostore.input_files import input_paths
from topostore.spelling import spells_notes
from topostore.store.connection import translated_errors
from topostore.store.schema import latest_revision

MAX_NAME_LENGTH = 255

Connection = psycopg.Connection[Any]


@spells_notes
@dataclass(frozen=True)
class TerrainInfo:
    """A row of `topo.terrain` without its outline. The columns' comments describe the fields."""

    id: int
    name: str
    layer_schema: str
    srid: int
    min_area: float
    area: float
    cell_count: int
    height: int
    width: int
    cell_width: float
    cell_height: float
    min_z: float
    max_z: float
    transform: list[float]
    crs: str | None
    layers: list[str]
    row_counts: dict[str, int]
    source: str
    options: dict[str, Any]
    notes: list[str]
    version: str
    loaded_at: datetime
    format: int

    @property
    def is_outdated(self) -> bool:
        """Whether an older topostore loaded it, so that a reload would correct or complete it."""
        return self.format < int(latest_revision())


_COLUMNS = ", ".join(field.name for field in fields(TerrainInfo))


@contextmanager
def open_connection(engine: Engine) -> Iterator[Connection]:
    """A pooled psycopg connection in autocommit mode, whose errors come out as topostore's.

    For several statements that must see one terrain, open `connection.transaction()` and call
    `terrain_info` first: a replace then waits until the transaction ends.
    """
    with translated_errors(), engine.connect() as pooled:
        pooled.execution_options(isolation_level="AUTOCOMMIT")
        connection = pooled.connection.driver_connection
        assert connection is not None
        try:
            yield connection
        finally:
            if connection.broken or connection.closed:
                pooled.invalidate()


def fetch(
    engine: Engine,
    query: str | Composed,
    parameters: Sequence[Any] | Mapping[str, Any] | None = None,
) -> list[tuple[Any, ...]]:
    with open_connection(engine) as connection:
        return connection.execute(query, parameters).fetchall()


def call_function(engine: Engine, function: str, *arguments: Any) -> Any:
    """The value of `topo.<function>(*arguments)`."""
    marks = SQL(", ").join([Placeholder()] * len(arguments))
    query = SQL("SELECT {}({})").format(Identifier("topo", function), marks)
    return fetch(engine, query, arguments)[0][0]


def check_name(name: str) -> None:
    if not name.strip() or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"A terrain's name must have 1 to {MAX_NAME_LENGTH} characters, not all of them blank. "
            "Give another with --name."
        )
    check_printable(name, "Give another with --name.")


def check_printable(name: str, remedy: str = "Choose another.") -> None:
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"The name {name!a} is not printable text. {remedy}")


def storable(value: Any) -> Any:
    """A file's name may hold bytes that are no text."""
    if isinstance(value, dict):
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(storable, value))
    return re.sub("[\0\ud800-\udfff]", "\ufffd", value) if isinstance(value, str) else value


def terrain_info(connection: Connection, name: str, layer: str = "") -> TerrainInfo:
    """Raises NotFoundError if there is no such terrain, or if it lacks `layer`."""
    check_name(name)
    query = f"SELECT {_COLUMNS} FROM topo._terrain(%s, %s)"
    return TerrainInfo(*next(connection.execute(query, [name, layer])))


def find_terrain(engine: Engine, name: str, layer: str = "") -> TerrainInfo:
    with open_connection(engine) as connection:
        return terrain_info(connection, name, layer)


def list_terrains(engine: Engine) -> list[TerrainInfo]:
    with open_connection(engine) as connection:
        return all_terrains(connection)


def all_terrains(connection: Connection) -> list[TerrainInfo]:
    rows = connection.execute(f"SELECT {_COLUMNS} FROM topo.terrain ORDER BY name")
    return [TerrainInfo(*row) for row in rows]


def schema_exists(engine: Engine, schema: str) -> bool:
    return bool(fetch(engine, "SELECT FROM pg_namespace WHERE nspname = %s", [schema]))


def render_tile(engine: Engine, arguments: Sequence[Any]) -> bytes:
    query = "SELECT topo.tile(%s, %s, %s, %s::text, %s::text, %s)"
    return bytes(fetch(engine, query, arguments)[0][0])


class StoredInputs:
    """The files that any terrain in the store was made from, for a writer to spare.

    A result may be written long after it was made, so the store is asked again each time.
    A result that outlives its store, or is pickled, keeps the last answer.
    """

    _QUERY = """
        SELECT DISTINCT file #>> '{}' FROM topo.terrain,
            unnest(ARRAY['files', 'clip', 'culverts', 'sinks', 'rivers', 'walls']) AS option,
            jsonb_path_query(options -> option, 'lax $[*] ? (@.type() == "string")') AS file
        UNION SELECT unnest(files) FROM topo.attached_raster"""

    def __init__(self, engine: Engine, *others: object) -> None:
        self._engine, self._others = engine, input_paths(*others)
        self._files = self._fetch()

    def __iter__(self) -> Iterator[str]:
        with suppress(TopostoreError):
            self._files = self._fetch()
        return iter(self._files)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)

    def _fetch(self) -> tuple[str, ...]:
        return (*self._others, *(file for (file,) in fetch(self._engine, self._QUERY)))
