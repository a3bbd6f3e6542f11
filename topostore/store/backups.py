"""A whole database in one file, in pg_dump's custom format, and back."""

import re
import time
from contextlib import suppress
from pathlib import Path

import psycopg
from psycopg.conninfo import make_conninfo
from psycopg.sql import SQL, Identifier

from topostore.errors import ConflictError, InputError, ServerError
from topostore.files import check_targets, written_whole
from topostore.server.clients import (
    first_lines,
    list_dump,
    matching_client,
    restore_dump,
    write_dump,
)
from topostore.server.private import PrivateServer, shielded
from topostore.server.setup import DATABASE
from topostore.store.connection import chosen_url, open_engine, server_url, translated_errors
from topostore.store.schema import ensure_schema
from topostore.store.sessions import shares_sessions
from topostore.store.terrains import Connection, open_connection

_SIDE_DATABASE = f"{DATABASE}_restoring"
_STORED_TABLES = """
SELECT nspname, relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind = 'r' AND nspname ~ '^topo(_|$)'
"""
_OTHERS_OBJECTS = """
SELECT (SELECT count(*) FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
        WHERE relkind IN ('r', 'p', 'v', 'm') AND NOT attisdropped
          AND relnamespace::regnamespace::text <> 'topo')
     + (SELECT count(*) FROM pg_constraint WHERE connamespace::regnamespace::text <> 'topo')
     + (SELECT count(*) FROM pg_proc WHERE pronamespace::regnamespace::text <> 'topo')
"""


def back_up(url: str | None, file: Path) -> None:
    """Dump the database as it is, even if its schema is older or newer than this topostore's."""
    check_targets(file, spare=())
    if file.exists() and not _is_backup(file):
        raise InputError(f"Cannot write {file}: it exists and is no backup. Give another name.")
    address, major = _direct_address(url, "backup")
    with translated_errors(), psycopg.connect(address) as connection:
        if not _exists(connection, "topo.terrain"):
            raise InputError("topostore has not used this database, so it has no terrain to save.")
    pg_dump = matching_client("pg_dump", major)
    with written_whole(file, spare=()) as scratch:
        if complaint := write_dump(pg_dump, address, scratch):
            raise ServerError(
                f"The backup failed, and {file} is unchanged:\n{first_lines(complaint)}\n"
                "It takes a role that can read every table of the database, and free disk space."
            )


def restore(url: str | None, file: Path, replace: bool = False) -> str | None:
    """All of the backup or none of it. With `replace`, returns the earlier database's new name."""
    if not _is_backup(file):
        problem = "is no backup" if file.exists() else "does not exist"
        raise InputError(f"{file} {problem}. Give a file that `topostore db backup` wrote.")
    if replace and chosen_url(url):
        raise InputError("--replace is for the private server. Elsewhere, use a new database.")
    address, major = _direct_address(url, "restore")
    pg_restore = matching_client("pg_restore", major)
    entries = _entries(pg_restore, file, major)
    with translated_errors():
        if replace:
            earlier = _restore_beside(address, pg_restore, file, entries)
        else:
            earlier = None
            _restore_into(address, pg_restore, file, entries)
    _finish(address)
    return earlier


def _direct_address(url: str | None, command: str) -> tuple[str, int]:
    address = server_url(url) if chosen_url(url) else shielded(PrivateServer().start())
    engine = open_engine(address)
    with open_connection(engine) as connection:
        major = connection.info.server_version // 10000
    engine.dispose()
    with translated_errors():
        if shares_sessions(address):
            raise ServerError(
                f"`topostore db {command}` cannot work through a pooler in transaction mode: it "
                "would leave its settings to other clients. Give --url the server's direct "
                "address, or a pooler's in session mode."
            )
    return address, major


def _is_backup(file: Path) -> bool:
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as stream:
                return stream.read(5) == b"PGDMP"
    return False


def _entries(pg_restore: Path, file: Path, major: int) -> list[bytes]:
    listing = list_dump(pg_restore, file)
    if b"unsupported version" in listing.stderr:
        raise ServerError(
            f"{file} comes from a newer PostgreSQL than this server's {major}. For the private "
            "server, run `topostore db install` and `topostore db upgrade` first."
        )
    if listing.returncode:
        complaint = first_lines(listing.stderr.decode(errors="replace"))
        raise InputError(f"{file} is damaged:\n{complaint}\nUse another copy.")
    if not re.search(rb"(?m)^\d+; \d+ \d+ TABLE topo terrain ", listing.stdout):
        raise InputError(f"{file} is the backup of a database that topostore has not used.")
    return listing.stdout.splitlines()


def _restore_into(address: str, pg_restore: Path, file: Path, entries: list[bytes]) -> None:
    with psycopg.connect(address) as connection:
        _drop_unused_store(connection)
        names = connection.execute("SELECT nspname FROM pg_namespace")
        schemas = "|".join(re.escape(name) for (name,) in names)
    # A host makes PostGIS and its schema, and lets nobody else comment on them.
    present = rf"\d+; \d+ \d+ (COMMENT - EXTENSION|(COMMENT - SCHEMA|SCHEMA -) ({schemas})) "
    wanted = (entry for entry in entries if not re.match(present.encode(), entry))
    complaint = restore_dump(pg_restore, address, file, wanted)
    if complaint and re.search("already exists|duplicate key", complaint):
        raise _occupied(f"Part of the backup is there already:\n{first_lines(complaint)}\n")
    if complaint:
        raise ServerError(
            f"Nothing of {file} was restored:\n{first_lines(complaint)}\nCheck that the file is "
            "whole, and that the database has PostGIS in the same schema as the old one had."
        )


def _restore_beside(address: str, pg_restore: Path, file: Path, entries: list[bytes]) -> str:
    """Fill another database, and then exchange the names."""
    earlier = f"{DATABASE}_before_{time.strftime('%Y%m%d_%H%M%S')}"
    drop = f"DROP DATABASE IF EXISTS {_SIDE_DATABASE} WITH (FORCE)"
    with psycopg.connect(address, dbname="postgres", autocommit=True) as connection:
        connection.execute("SELECT pg_advisory_lock(hashtext('topostore restore'))")
        connection.execute(drop)
        try:
            connection.execute(f"CREATE DATABASE {_SIDE_DATABASE} TEMPLATE template0")
            _restore_into(make_conninfo(address, dbname=_SIDE_DATABASE), pg_restore, file, entries)
            clients = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s"
            connection.execute(clients, [DATABASE])
            connection.execute(
                f"ALTER DATABASE {DATABASE} RENAME TO {earlier};"
                f"ALTER DATABASE {_SIDE_DATABASE} RENAME TO {DATABASE}"
            )
        finally:
            connection.execute(drop)
    return earlier


def _drop_unused_store(connection: Connection) -> None:
    """Any command installs the schema, so a new database often has an empty one in the way."""
    if not _exists(connection, "topo.terrain"):
        return
    connection.execute("SET LOCAL lock_timeout = '5s'; LOCK topo.terrain")
    if connection.execute("SELECT FROM topo.terrain").rowcount:
        raise _occupied("The database holds terrains already. ")
    before = connection.execute(_OTHERS_OBJECTS).fetchone()
    connection.execute("DROP SCHEMA topo CASCADE")
    if connection.execute(_OTHERS_OBJECTS).fetchone() != before:
        raise _occupied("Something of your own depends on the schema topo. ")
    styles = "public.layer_styles"
    if _exists(connection, styles) and not connection.execute(f"TABLE {styles} LIMIT 1").rowcount:
        connection.execute(f"DROP TABLE {styles}")


def _occupied(cause: str) -> ConflictError:
    return ConflictError(
        f"{cause}Nothing was restored. On the private server, give --replace, which keeps the "
        "present database under another name. Elsewhere, restore into a new database."
    )


def _finish(address: str) -> None:
    """A dump holds no statistics, and its styles name the old database."""
    engine = open_engine(address)
    ensure_schema(engine)
    with open_connection(engine) as connection:
        connection.execute("SET statement_timeout = 0")
        for table in connection.execute(_STORED_TABLES).fetchall():
            connection.execute(SQL("VACUUM (FREEZE, ANALYZE) {}").format(Identifier(*table)))
        with suppress(psycopg.errors.InsufficientPrivilege):
            connection.execute("SELECT topo.refresh_styles()")
    engine.dispose()


def _exists(connection: Connection, table: str) -> bool:
    query = "SELECT FROM pg_tables WHERE schemaname || '.' || tablename = %s"
    return bool(connection.execute(query, [table]).rowcount)
