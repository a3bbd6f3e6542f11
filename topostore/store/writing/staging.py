"""Writing a terrain's tables where nobody sees them yet."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

import psycopg
from psycopg.sql import SQL, Identifier

from topostore.store import locks
from topostore.store.terrains import Connection
from topostore.store.writing import swap
from topostore.store.writing.partitions import Parent, add_rows, fill_partition, index_partition
from topostore.store.writing.second_writer import SCHEMA_SUFFIX
from topostore.tables.columns import Table, TableStream, parts_of, size_in_bytes

_Steps = dict[Future[None], int]
"""Work for the server, with the bytes that each step holds on to."""

# How far extraction may run ahead of the server, not counting the newest table.
_WAITING_BYTES, _WAITING_BYTES_PER_CELL = 16 << 20, 4
_WAITING_PARTS_BYTES = 96 << 20
_SETTINGS = {
    "default_statistics_target": "20",
    "max_parallel_maintenance_workers": "0",
    "backend_flush_after": "2MB",  # or the commit would wait for all of it to reach the disk
    "client_connection_check_interval": "1s",
    "transaction_timeout": "0",
}
_SET = "SELECT set_config(name, %s, true) FROM pg_settings WHERE name = %s"


class _Writer:
    """A connection with its thread, and a schema that only its transaction sees."""

    def __init__(self, connection: Connection, schema: str) -> None:
        self.connection, self.schema = connection, schema
        self.thread = ThreadPoolExecutor(1)
        self.tables: list[str] = []
        self._rows: dict[Future[None], int] = {}
        for setting in _SETTINGS.items():
            # Not every version and platform has them all.
            with suppress(psycopg.DataError), connection.transaction():
                connection.execute(_SET, setting[::-1])
        connection.execute(SQL("CREATE SCHEMA {}").format(Identifier(schema)))

    def fill(self, parent: Parent, part: Table, terrain_id: int, srid: int) -> _Steps:
        place = self.connection, self.schema, parent
        if parent.name in self.tables:
            return {self.thread.submit(add_rows, *place, part, srid): size_in_bytes(part)}
        self.tables.append(parent.name)
        filling = self.thread.submit(fill_partition, *place, part, terrain_id, srid)
        return {filling: size_in_bytes(part)}

    def index(self, parent: Parent, rows: int) -> _Steps:
        """Indexing holds no bytes, so it never delays extraction."""
        indexing = self.thread.submit(index_partition, self.connection, self.schema, parent)
        self._rows[indexing] = rows
        return {indexing: 0}

    def backlog(self) -> int:
        return sum(rows for step, rows in self._rows.items() if not step.done())

    def cancel(self) -> None:
        self.thread.shutdown(wait=False, cancel_futures=True)
        with suppress(psycopg.Error):
            self.connection.cancel_safe(timeout=5)


class Staging:
    """Tables that vanish with the transaction of `connection`, unless they are attached."""

    def __init__(
        self,
        connection: Connection,
        parents: dict[str, Parent],
        terrain_id: int,
        srid: int,
        second: Connection | None = None,
    ) -> None:
        self.parents, self.terrain_id, self.srid = parents, terrain_id, srid
        self.row_counts: dict[str, int] = {}
        schema = f"_topo_load_{terrain_id}"
        self._writers = [_Writer(connection, schema)]
        if second:
            locks.claim(connection, schema + SCHEMA_SUFFIX)
            self._writers.append(_Writer(second, schema + SCHEMA_SUFFIX))

    def write(self, tables: TableStream) -> None:
        with self.writing(tables):
            pass

    @contextmanager
    def writing(self, tables: TableStream, cells: int = 0) -> Iterator[None]:
        """The server takes each table while the next is made, and the last during the block.

        `cells` is the size of the grid, if that is in memory.
        """
        pending: _Steps = {}
        room = _WAITING_BYTES + _WAITING_BYTES_PER_CELL * cells if cells else _WAITING_PARTS_BYTES
        try:
            for name, table in tables:
                # A second server process takes a core from extraction. That pays only for a table
                # so large that extraction would stop while it waited.
                is_large = not isinstance(table, dict) or size_in_bytes(table) > room
                writer = min(self._writers if is_large else self._writers[:1], key=_Writer.backlog)
                parent, parts, self.row_counts[name] = self.parents[name], parts_of(table), 0
                del table
                for part in parts:
                    self.row_counts[name] += len(part["id"])
                    newest = writer.fill(parent, part, self.terrain_id, self.srid)
                    del part
                    _wait_for_room(pending, room)
                    pending |= newest
                pending |= writer.index(parent, self.row_counts[name])
            yield
            for step in pending:
                step.result()
        except BaseException:
            for writer in self._writers:
                writer.cancel()
            raise
        finally:
            for writer in self._writers:
                writer.thread.shutdown()

    def tables(self) -> dict[str, Identifier]:
        """Where `connection` can read each. Ask as late as can be, since some then show."""
        for other in self._writers[1:]:
            other.connection.commit()
        return {t: Identifier(writer.schema, t) for writer in self._writers for t in writer.tables}

    def attach(self, schema: str) -> None:
        own = self._writers[0]
        self.tables()
        staged = {table: writer.schema for writer in self._writers for table in writer.tables}
        swap.attach(own.connection, staged, schema, self.terrain_id)
        emptied = SQL(", ").join(Identifier(writer.schema) for writer in self._writers)
        own.connection.execute(SQL("DROP SCHEMA {}").format(emptied))


def _wait_for_room(pending: _Steps, room: int) -> None:
    """Forgets the steps that are done, and raises their errors."""
    while True:
        # The steps after a failed one fail too. Looking from the last, the cause is never missed.
        done = [step for step in reversed(pending) if step.done()]
        for step in reversed(done):
            step.result()
            del pending[step]
        if sum(pending.values()) <= room:
            return
        wait(pending, return_when=FIRST_COMPLETED)
