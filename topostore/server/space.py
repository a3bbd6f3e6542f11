"""Disk space of the private server after a crash."""

import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

import psycopg

RESERVE_BYTES = 40 << 20  # Recovery may need two new WAL segments of 16 MB.
_FIRST_USER_OID = 16384
# A relation's file node, then its fork and its segment.
_RELATION_FILE = re.compile(r"(\d+)(_fsm|_vm|_init)?(\.\d+)?")


def keep_reserve(path: Path) -> None:
    """Hold back room for recovery: a server that crashed on a full disk cannot start without."""
    if not path.exists() and shutil.disk_usage(path.parent).free > 2 * RESERVE_BYTES:
        path.write_bytes(os.urandom(1 << 20) * (RESERVE_BYTES >> 20))  # Zeros might be compressed.


def remove_orphan_files(url: str, data_folder: Path) -> None:
    """Delete the files of tables whose transaction a crash cut short.

    PostgreSQL forgets such files and never removes them. The order here makes it safe beside
    other sessions: a file with content was made by a transaction with an id; if none is open after
    the listing, all those have ended; so the catalogue, read last, names every file that is needed.
    """
    with psycopg.connect(url, autocommit=True) as connection:
        (database,) = next(
            connection.execute("SELECT oid FROM pg_database WHERE datname = current_database()")
        )
        files = _relation_files(data_folder / "base" / str(database))
        if connection.execute("SELECT FROM pg_locks WHERE locktype = 'transactionid'").rowcount:
            return
        query = "SELECT relfilenode, pg_relation_filenode(oid) FROM pg_class"
        needed = {node for row in connection.execute(query) for node in row}
    for path, node in files.items():
        if node not in needed:
            path.unlink(missing_ok=True)


def _relation_files(folder: Path) -> dict[Path, int]:
    """The file node of each file of a user's relation that has content."""
    files = {}
    with os.scandir(folder) as entries:
        for entry in entries:
            name = _RELATION_FILE.fullmatch(entry.name)
            with suppress(FileNotFoundError):
                if name and int(name[1]) >= _FIRST_USER_OID and entry.stat().st_size:
                    files[Path(entry.path)] = int(name[1])
    return files
