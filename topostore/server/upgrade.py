"""Carrying the private server's data over to a newer major version of PostgreSQL.

It is copied as SQL, with every database and role. That needs no likeness between the two builds,
as pg_upgrade does, and the old files are only read.
"""

import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg
from psycopg.conninfo import make_conninfo

from topostore.errors import ConflictError, ServerError
from topostore.progress import Progress
from topostore.server.binaries import Binaries, find_binaries
from topostore.server.clients import first_lines, start_client
from topostore.server.download import PINNED_MAJOR, fetch, may_download
from topostore.server.private import PrivateServer, shielded
from topostore.server.setup import DATABASE, USER

_UNCHANGED = "The data stays as it was, with the old version."
_DATABASES = "SELECT datname FROM pg_database WHERE datallowconn AND NOT datistemplate"
_WRITERS = "SELECT pid FROM pg_stat_activity WHERE backend_xid IS NOT NULL AND usename IS NOT NULL"
_BREACHES = """
SELECT name, invariant, breaches FROM topo.terrain, topo.check_terrain(name) WHERE breaches <> 0
"""
_TERRAINS = "SELECT name, row_counts::text FROM topo.terrain"


def carry_over(server: PrivateServer, progress: Progress) -> None:
    """Move the data to the newest PostgreSQL at hand, unless it is there already."""
    if not server.exists:
        return
    url = shielded(server.start())
    newest = _newest(server.home)
    if newest is None or newest.major <= server.major:
        return
    _require_quiet_and_room(url, server.home)
    progress(f"Copying the data from PostgreSQL {server.major} to {newest.major}.")
    with server.successor(newest) as (old, new, kept):
        old, new = shielded(old), shielded(new)
        try:
            _copy(old, new, newest)
            progress("Checking the copy.")
            for (database,) in _rows(new, _DATABASES):
                _verify(*(make_conninfo(url, dbname=database) for url in (old, new)))
        except psycopg.Error as error:
            raise ServerError(f"The upgrade failed: {error}\n{_UNCHANGED}") from error
    progress(f"The data is now in PostgreSQL {newest.major}. You may delete the old copy, {kept}.")


def _newest(home: Path) -> Binaries | None:
    try:
        newest = find_binaries(home=home)
    except ServerError:
        return None
    # Old programs were downloaded only to open the data, or by an earlier topostore.
    if newest.is_downloaded and newest.major < PINNED_MAJOR and may_download():
        return fetch(home)
    return newest


def _require_quiet_and_room(url: str, home: Path) -> None:
    if writers := [str(pid) for (pid,) in _rows(url, _WRITERS)]:
        raise ConflictError(
            f"Another session is writing to the private server (pid {', '.join(writers)}), and "
            "an upgrade would cut it off. Try again when it has finished."
        )
    [(needed,)] = _rows(url, "SELECT sum(pg_database_size(oid))::bigint FROM pg_database")
    if (free := shutil.disk_usage(home).free) < needed:
        raise ServerError(
            f"An upgrade copies {needed / 1e6:,.0f} MB, and {home} has {free / 1e6:,.0f} MB free. "
            f"Free some space and try again. {_UNCHANGED}"
        )


def _copy(old: str, new: str, binaries: Binaries) -> None:
    new = make_conninfo(new, dbname="postgres")
    _rows(new, f"DROP DATABASE {DATABASE}")  # The dump makes it, with its settings and rights.
    quietly = ("--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--file=-")
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with tempfile.TemporaryFile() as log:
        dump = start_client(binaries.folder / "pg_dumpall", old, stdout=pipe, stderr=log)
        psql = start_client(
            binaries.folder / "psql", new, *quietly, stdin=pipe, stdout=nowhere, stderr=log
        )
        assert dump.stdout and psql.stdin
        with suppress(BrokenPipeError), dump, psql:
            for line in dump.stdout:
                if line == f"CREATE ROLE {USER};\n".encode():  # initdb has made it
                    break
                psql.stdin.write(line)
            shutil.copyfileobj(dump.stdout, psql.stdin)
        if dump.wait() or psql.wait():
            log.seek(0)
            lines = log.read().decode(errors="replace").splitlines()
            complaint = "\n".join([line for line in lines if "error" in line.lower()] or lines)
            raise ServerError(
                f"Could not copy the data to PostgreSQL {binaries.major}:\n"
                f"{first_lines(complaint)}\nMend that and try again. {_UNCHANGED}"
            )


def _verify(old: str, new: str) -> None:
    """A terrain that was damaged before must not hold the others back."""
    _rows(new, "VACUUM (FREEZE, ANALYZE)")  # A terrain's tables have no autovacuum.
    if _rows(old, "SELECT to_regclass('topo.terrain')") == [(None,)]:
        return
    differing = set(_rows(old, _TERRAINS)) ^ set(_rows(new, _TERRAINS))
    if breaches := set(_rows(new, _BREACHES)):
        differing |= breaches - set(_rows(old, _BREACHES))
    if differing:
        names = ", ".join(sorted({name for name, *_ in differing}))
        raise ServerError(f"The copy of {names} does not pass `topostore check`. {_UNCHANGED}")


def _rows(url: str, statement: str) -> list[tuple]:
    with psycopg.connect(url, autocommit=True, options="-c statement_timeout=0") as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else []
