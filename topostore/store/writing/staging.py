"""Writing a terrain's tables where nobody sees them yet."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psycopg
from psycopg.sql import SQL, Identifier

from topostore.store import locks
from topostore.store.terrains import Connection
from topostore.store.writing import swap
from topostore.store.writing.backlog import Backlog
from topostore.store.writing.partitions import Parent, add_rows, fill_partition, index_partition
from topostore.store.writing.second_writer import SCHEMA_SUFFIX
from topostore.tables.columns import Table, TableStream, parts_of

# How far extraction may run ahead of the server, not counting the newest table.
_WAITING_BYTES, _WAITING_BYTES_PER_CELL = 16 << 20, 4
_WAITING_PARTS_BYTES = 96 << 20
_BUSY_CORES = 2  # extraction and the first writer
_SETTINGS = {
    "default_toast_compression": "pglz",  # A build without LZ4 may have to read or upgrade it.
    "default_statistics_target": "20",
    "max_parallel_maintenance_workers": "0",
    "backend_flush_after": "2MB",  # or the commit would wait for all of it to reach the disk
    "client_connection_check_interval": "1s",
    "transaction_timeout": "0",
}
_SET = "SELECT set_config(name, %s, true) FROM pg_settings WHERE name = %s"


class _Writer:
    """A connection, and a schema that only its transaction sees."""

    def __init__(self, connection: Connection, schema: str) -> None:
        self.connection, self.schema = connection, schema
        self.tables: list[str] = []
        for setting in _SETTINGS.items():
            # Not every version and platform has them all.
            with suppress(psycopg.DataError), connection.transaction():
                connection.execute(_SET, setting[::-1])
        connection.execute(SQL("CREATE SCHEMA {}").format(Identifier(schema)))

    def store(self, parent: Parent, parts: Iterator[Table], terrain_id: int, srid: int) -> None:
        place = self.connection, self.schema, parent
        self.tables.append(parent.name)
        fill_partition(*place, next(parts), terrain_id, srid)
        for part in parts:
            add_rows(*place, part, srid)
            del part
        index_partition(*place)

    def cancel(self) -> None:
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
        room = _WAITING_BYTES + _WAITING_BYTES_PER_CELL * cells if cells else _WAITING_PARTS_BYTES
        backlog = Backlog(room)

        def work(writer: _Writer) -> None:
            # A second server process must not take extraction's core: all else waits for that.
            is_spare = writer is not self._writers[0] and (os.cpu_count() or 1) <= _BUSY_CORES
            with backlog.failing_together():
                for name, parts in backlog.tables(only_when_idle=is_spare):
                    writer.store(self.parents[name], parts, self.terrain_id, self.srid)

        with ThreadPoolExecutor(len(self._writers)) as threads:
            try:
                for writer in self._writers:
                    threads.submit(work, writer)
                for name, table in tables:
                    parts, self.row_counts[name] = parts_of(table), 0
                    del table
                    for part in parts:
                        self.row_counts[name] += len(part["id"])
                        backlog.add(name, part)
                        del part
                        backlog.wait_for_room()
                    backlog.complete(name)
                backlog.close()
                yield
                backlog.wait_until_stored()
            except BaseException as error:
                backlog.fail(error)
                for writer in self._writers:
                    writer.cancel()
                raise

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
