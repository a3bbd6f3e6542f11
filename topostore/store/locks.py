"""Keeping loads out of each other's way, and out of the way of queries."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import TypeVar

from psycopg.errors import DeadlockDetected, LockNotAvailable, QueryCanceled
from psycopg.sql import SQL, Composable, Composed, Identifier

from topostore.errors import ConflictError
from topostore.progress import Progress
from topostore.store.terrains import Connection

Result = TypeVar("Result")

WAIT_FOR_READERS_SECONDS = 60.0
WAIT_FOR_NAME = "5s"  # the server may take a moment to notice that a killed loader has gone

# Short attempts catch a gap between queries; the last outlasts slow ones that overlap.
_ATTEMPT_MILLISECONDS = (*[40] * 8, 500, *[40] * 8, 500, 5000)
_DEADLOCK_TIMEOUT_MILLISECONDS = 1000  # PostgreSQL's default
_TERRAIN = Identifier("topo", "terrain")
_CLAIM = "topostore schema {}"

_HOLDERS = """
SELECT DISTINCT pid, state LIKE 'idle in%%' AND state_change < clock_timestamp() - interval '1s'
FROM pg_locks LEFT JOIN pg_stat_activity USING (pid)
WHERE relation = ANY (%s::regclass[]) AND granted AND pid <> pg_backend_pid()
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
ORDER BY pid
"""


@contextmanager
def sole_writer(connection: Connection, name: str) -> Iterator[None]:
    """A transaction beside which no other loads, changes or drops the terrain of this name."""
    with connection.transaction():
        allow_long_work(connection)
        connection.execute(f"SET LOCAL lock_timeout = '{WAIT_FOR_NAME}'")
        try:
            _advisory_lock(connection, f"topostore terrain {name}")
        except LockNotAvailable:
            raise ConflictError(
                f"Another session is loading or changing {name!r}. Try again when it has finished."
            ) from None
        connection.execute("SET LOCAL lock_timeout = 0")
        yield


def allow_long_work(connection: Connection) -> None:
    """The first statement of a transaction that writes tables, whatever the server's defaults."""
    connection.execute(
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0;"
        "SET LOCAL idle_in_transaction_session_timeout = 0"
    )
    if connection.info.server_version >= 170000:
        connection.execute("SET LOCAL transaction_timeout = 0")


def claim(connection: Connection, schema: str) -> None:
    """Tell other loads, until this transaction ends, that a staging schema is no leftover."""
    _advisory_lock(connection, _CLAIM.format(schema))


def is_unclaimed(connection: Connection, schema: str) -> bool:
    query = "SELECT WHERE pg_try_advisory_xact_lock(hashtextextended(%s, 0))"
    return bool(connection.execute(query, [_CLAIM.format(schema)]).rowcount)


def wait_for_other_swaps(connection: Connection) -> None:
    """Swaps run one at a time, so they cannot deadlock or choose the same schema."""
    _advisory_lock(connection, "topostore swap")


def run_with_table_locks(
    connection: Connection,
    name: str,
    view_locks: Composable,
    tables: list[Identifier],
    step: Callable[[], Result],
    progress: Progress,
) -> Result:
    """Lock the views, `topo.terrain` and the tables, then take a step that may need more locks.

    An attempt gets all its locks or none, and lets through the queries that queued behind it.
    """
    start, announced = time.monotonic(), False
    # Functions read topo.terrain first, and joins often read it last.
    orders = cycle(([_TERRAIN, *tables], [*tables, _TERRAIN]))
    attempts = cycle(_ATTEMPT_MILLISECONDS)
    holders: dict[int, bool] = {}
    while (waited := time.monotonic() - start) < WAIT_FOR_READERS_SECONDS:
        if not any(holders.values()):  # Behind an idle transaction, queries would queue in vain.
            with (
                suppress(QueryCanceled, LockNotAvailable, DeadlockDetected),
                connection.transaction(),
            ):
                connection.execute(_attempt(view_locks, next(orders), next(attempts)))
                result = step()
                connection.execute("SET LOCAL lock_timeout = 0")
                return result
        time.sleep(0.05)
        holders = _holders(connection, [_TERRAIN, *tables])
        if waited > 2 and holders and not announced:
            progress(f"waiting for other queries and transactions{_pids(holders)}")
            announced = True
    raise ConflictError(
        f"A long query or an open transaction is using the store{_pids(holders)}, so {name!r} is "
        "unchanged. End it and try again; pg_stat_activity shows whose it is."
    )


def _attempt(view_locks: Composable, tables: list[Identifier], milliseconds: int) -> Composed:
    """Never waits with a lock in hand for so long that a reader's deadlock check could fire."""
    only = [SQL("ONLY {}").format(table) for table in tables]
    if milliseconds < _DEADLOCK_TIMEOUT_MILLISECONDS:
        # A query takes a view's lock before those of its tables.
        lock = SQL("{} LOCK {}").format(view_locks, SQL(", ").join(only))
    else:
        lock = SQL("LOCK {}; LOCK {} NOWAIT").format(only[0], SQL(", ").join(only[1:]))
    return SQL(
        "SET LOCAL statement_timeout = {}; {};"
        "SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 40"
    ).format(milliseconds, lock)


def _holders(connection: Connection, tables: list[Identifier]) -> dict[int, bool]:
    """The server processes that use any of the tables, and whether each has been idle a while."""
    connection.execute("SELECT pg_stat_clear_snapshot()")
    return dict(
        connection.execute(_HOLDERS, [[t.as_string(connection) for t in tables]]).fetchall()
    )


def _pids(holders: dict[int, bool]) -> str:
    return f" (pid {', '.join(map(str, holders))})" if holders else ""


def _advisory_lock(connection: Connection, key: str) -> None:
    connection.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [key])
