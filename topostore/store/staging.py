"""Writing a terrain's tables where nobody sees them yet."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import psycopg
from psycopg.sql import SQL, Identifier

from topostore.extraction.columns import Table, Tables, size_in_bytes
from topostore.store import swap
from topostore.store.catalog import Connection
from topostore.store.partitions import Parent, fill_partition, index_partition

# How far extraction may run ahead of the server, not counting the newest table.
_WAITING_BYTES, _WAITING_BYTES_PER_CELL = 16 << 20, 4
_SETTINGS = {
    "default_statistics_target": "20",
    "max_parallel_maintenance_workers": "0",
    "backend_flush_after": "2MB",  # or the commit would wait for all of it to reach the disk
    "client_connection_check_interval": "1s",
    "transaction_timeout": "0",
}
_SET = "SELECT set_config(name, %s, true) FROM pg_settings WHERE name = %s"


@dataclass
class Staging:
    """A schema that only this transaction sees, and that vanishes with it if it fails."""

    connection: Connection
    parents: dict[str, Parent]
    terrain_id: int
    srid: int
    row_counts: dict[str, int] = field(default_factory=dict)

    @property
    def schema(self) -> str:
        return f"_topo_load_{self.terrain_id}"

    def write(self, tables: Tables) -> None:
        with self.writing(tables):
            pass

    @contextmanager
    def writing(self, tables: Tables, cells: int = 0) -> Iterator[None]:
        """The server takes each table while the next is made, and the last during the block."""
        for setting in _SETTINGS.items():
            # Not every version and platform has them all.
            with suppress(psycopg.DataError), self.connection.transaction():
                self.connection.execute(_SET, setting[::-1])
        self.connection.execute(SQL("CREATE SCHEMA {}").format(Identifier(self.schema)))
        # The bytes that each step holds on to. Indexing holds none, so it never delays extraction.
        pending: dict[Future[None], int] = {}
        room = _WAITING_BYTES + _WAITING_BYTES_PER_CELL * cells
        with ThreadPoolExecutor(1) as writer:
            try:
                for name, table in tables:
                    earlier, parent = list(pending), self.parents[name]
                    pending[writer.submit(self._fill, parent, table)] = size_in_bytes(table)
                    pending[
                        writer.submit(index_partition, self.connection, self.schema, parent)
                    ] = 0
                    del table
                    for step in earlier:
                        if step.done() or sum(pending.get(one, 0) for one in earlier) > room:
                            step.result()
                            del pending[step]
                yield
                for step in pending:
                    step.result()
            except BaseException:
                writer.shutdown(wait=False, cancel_futures=True)
                with suppress(psycopg.Error):
                    self.connection.cancel_safe(timeout=5)
                raise

    def attach(self, schema: str) -> None:
        swap.attach(self.connection, self.schema, schema, self.terrain_id, self.row_counts)

    def _fill(self, parent: Parent, table: Table) -> None:
        fill_partition(self.connection, self.schema, parent, table, self.terrain_id, self.srid)
        self.row_counts[parent.name] = len(table["id"])
