"""Setting up a connection so that it also works through a pooler, such as PgBouncer.

In transaction mode a pooler gives each transaction whichever server session is free. Whatever
outlives a transaction is then lost to this client, and left behind for another.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import psycopg
from psycopg.pq import TransactionStatus
from psycopg.rows import tuple_row
from psycopg.sql import SQL, Composed, Identifier
from sqlalchemy import Dialect, Engine, event

_Connection = psycopg.Connection[Any]

_SESSION = """
SELECT pg_backend_pid(), source = 'session', setting, current_schemas(false)::text[],
       ARRAY(SELECT DISTINCT nspname::text FROM pg_catalog.pg_extension
             JOIN pg_catalog.pg_namespace n ON n.oid = extnamespace
             WHERE extname IN ('postgis', 'postgis_raster'))
FROM pg_catalog.pg_settings WHERE name = 'search_path'
"""

# An engine shares its dialect with the copies that `execution_options` makes, and with no other.
_HAS_POOLER: WeakKeyDictionary[Dialect, bool] = WeakKeyDictionary()


def prepare_sessions(engine: Engine) -> None:
    """Have the engine's connections prepare no statements, and find PostGIS in any schema."""
    if engine.dialect not in _HAS_POOLER:
        _HAS_POOLER[engine.dialect] = False
        event.listen(engine, "checkout", partial(_prepare, engine.dialect))


def has_pooler(engine: Engine) -> bool:
    """Whether the engine's connections so far have gone through a pooler, in whatever mode."""
    return _HAS_POOLER.get(engine.dialect, False)


def shares_sessions(url: str) -> bool:
    """Whether a pooler at this address is in transaction mode."""
    query = "SELECT pg_backend_pid()"
    with psycopg.connect(url, autocommit=True) as one:
        (first,), (again,) = next(one.execute(query)), next(one.execute(query))
        if first == one.info.backend_pid or first != again:
            return bool(first != again)
        with psycopg.connect(url, autocommit=True) as other:
            return bool(next(other.execute(query))[0] == first)


def _prepare(dialect: Dialect, connection: _Connection, record: Any, proxy: Any) -> None:
    if record.info.get("topostore_is_prepared"):
        return
    connection.prepare_threshold = None
    cursor = connection.cursor(row_factory=tuple_row)
    [(pid, was_set, setting, schemas, postgis)] = cursor.execute(_SESSION)
    missing = [schema for schema in postgis if schema not in schemas]
    is_pooled = pid != connection.info.backend_pid  # A pooler makes up the one that it announces.
    if missing and not is_pooled:
        path = [setting, *(Identifier(schema).as_string() for schema in missing)]
        append = "SELECT set_config('search_path', %s, false)"
        connection.execute(append, [", ".join(filter(None, path))])
    connection.commit()
    if is_pooled:
        _HAS_POOLER[dialect] = True
        # A path that was set is some client's, and the next server session will lack it.
        if postgis and (missing or was_set):
            names = SQL(", ").join(map(Identifier, schemas + missing))
            _begin_each_transaction(connection, SQL("SET LOCAL search_path = {}").format(names))
    record.info["topostore_is_prepared"] = bool(postgis)


def _begin_each_transaction(connection: _Connection, opening: Composed) -> None:
    """Run `opening` first in every transaction, and give a lone statement a transaction for it."""
    plain_transaction = connection.transaction

    def is_idle() -> bool:
        return connection.info.transaction_status == TransactionStatus.IDLE

    @contextmanager
    def transaction(*arguments: Any, **options: Any) -> Iterator[psycopg.Transaction]:
        is_outermost = is_idle()
        with plain_transaction(*arguments, **options) as begun:
            if is_outermost:
                psycopg.Cursor(connection).execute(opening)
            yield begun

    def with_opening(base: Any) -> Any:
        class Cursor(base):
            def execute(self, *arguments: Any, **options: Any) -> Any:
                if is_idle() and not connection.autocommit:
                    psycopg.Cursor(connection).execute(opening)
                elif is_idle():
                    # VACUUM and its kin allow no transaction around them.
                    with suppress(psycopg.errors.ActiveSqlTransaction), transaction():
                        return super().execute(*arguments, **options)
                return super().execute(*arguments, **options)

        return Cursor

    vars(connection)["transaction"] = transaction
    connection.cursor_factory = with_opening(connection.cursor_factory)
    connection.server_cursor_factory = with_opening(connection.server_cursor_factory)
