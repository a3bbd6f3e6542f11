"""A second connection that takes a load's largest tables while the first is busy.

It must commit before the load can attach them. A load that dies in that moment leaves their
schema behind, which the next load removes.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg
from psycopg.sql import SQL, Identifier
from sqlalchemy import Engine

from topostore.store import locks
from topostore.store.sessions import has_pooler
from topostore.store.terrains import Connection

MIN_CELLS = 2_000_000  # Below this, it saves less than a new server process takes to start.
SCHEMA_SUFFIX = "_second"

_LEFTOVERS = f"""
SELECT nspname FROM pg_namespace
WHERE nspname ~ '^_topo_load_[0-9]+{SCHEMA_SUFFIX}$' AND pg_has_role(nspowner, 'USAGE')
"""


@contextmanager
def second_connection(engine: Engine, cells: int) -> Iterator[Connection | None]:
    """In a transaction of its own. None for a small grid, or if the server allows no more.

    A pooler with none to spare would not refuse it, but wait for the first one to finish.
    """
    pooled = None
    # An engine that names no database has a `creator`, which may give the first connection again.
    if cells >= MIN_CELLS and engine.url.database and not has_pooler(engine):
        with suppress(psycopg.OperationalError):
            pooled = engine.pool.recreate().connect()  # The engine's own pool may hold just one.
    if pooled is None:
        yield None
        return
    try:
        connection = pooled.driver_connection
        assert connection is not None
        connection.autocommit = False
        locks.allow_long_work(connection)
        yield connection
    finally:
        pooled.invalidate()  # which closes it, and so undoes what it has not committed


@contextmanager
def clearing_leftovers(connection: Connection) -> Iterator[None]:
    """Before the block for earlier loads, and after it for one that fails within it."""
    _clear_leftovers(connection)
    try:
        yield
    finally:
        _clear_leftovers(connection)


def _clear_leftovers(connection: Connection) -> None:
    # What cannot go now is tried again by the next load.
    with suppress(psycopg.Error):
        for (schema,) in connection.execute(_LEFTOVERS).fetchall():
            with connection.transaction():
                if locks.is_unclaimed(connection, schema):
                    drop = SQL("SET LOCAL lock_timeout = '1s'; DROP SCHEMA IF EXISTS {} CASCADE")
                    connection.execute(drop.format(Identifier(schema)))
