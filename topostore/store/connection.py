"""Reaching a server, and saying in the user's terms what went wrong there."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.exc import DBAPIError

from topostore.errors import (
    ConflictError,
    InputError,
    LimitError,
    NotFoundError,
    ServerError,
    TopostoreError,
)
from topostore.server.private import HOST, PrivateServer, shielded
from topostore.spelling import from_sql
from topostore.store.sessions import prepare_sessions

_DRIVER = "postgresql+psycopg"
_CONNECT_TIMEOUT_SECONDS = 10
_RECOVERY_SECONDS = 60
_RECOVERING = "system is (starting up|in recovery|not yet accepting)"

_RETRY = "Nothing was changed; try again."
_LOST = (
    "Lost the connection to the server",
    "Unfinished work was rolled back. Check that the server runs and has disk space; try again.",
)
_TIMED_OUT = (
    "The server ended the transaction",
    "It was rolled back. Raise that setting for your role, or ask for less at once.",
)

# By SQLSTATE or its class: the error to raise, a heading, and the remedy if the server gives none.
_MEANINGS: dict[str, tuple[type[TopostoreError], str, str]] = {
    "P0002": (NotFoundError, "", ""),
    "22023": (InputError, "", ""),
    "40001": (ConflictError, "", _RETRY),
    "40P01": (ConflictError, "", _RETRY),
    "55000": (ConflictError, "", ""),
    "55P03": (ConflictError, "", "Another session is using it; try again when that has finished."),
    "2BP01": (ConflictError, "", "Drop what depends on it first."),
    "42P07": (ConflictError, "A name that topostore needs is taken", "Rename that and try again."),
    "22P05": (ServerError, "The database's encoding is too narrow", "Use one made with UTF8."),
    "25006": (ServerError, "The connection is read-only", "Connect as a writer, to the primary."),
    "25P03": (ServerError, *_TIMED_OUT),
    "25P04": (ServerError, *_TIMED_OUT),
    "42501": (
        ServerError,
        "The database role lacks a right",
        "Ask the database's owner for it. Reading takes topo.grant_read, and loading takes CREATE "
        "on the database and membership of the role that owns the schema topo.",
    ),
    "53100": (
        ServerError,
        "The server's disk is full",
        "Nothing was changed. Free some space, drop a terrain, or use a larger --min-area.",
    ),
    "53200": (
        LimitError,
        "The server ran out of memory",
        "With many terrains, raise its max_locks_per_transaction; else ask for less at once.",
    ),
    "54": (LimitError, "The server met a limit", "Use a smaller area or a larger --min-area."),
    "53": (LimitError, "The server ran out of resources", "Ask for less at once."),
    "57014": (ServerError, "The server stopped the query", "Check its statement_timeout."),
    "57": (ServerError, *_LOST),
    "08": (ServerError, *_LOST),
    "58P01": (ServerError, "The server misses a file", "Check its PostGIS installation."),
    "58": (ServerError, "The server cannot use its disk", "See its log."),
    "XX001": (ServerError, "The server's files are damaged", "Restore a backup, or load again."),
}

# A failed connection has no SQLSTATE, only libpq's words.
_CONNECTION_REMEDIES = {
    "password|SASL authentication": "Check the user name and password in --url or TOPOSTORE_URL.",
    "database .* does not exist": "Create the database, or correct its name in the URL.",
    "role .* does not exist|pg_hba|permission denied": "Check the user name and its rights.",
    "unsupported startup parameter": "A pooler passes no such setting on. Remove it from the URL "
    "and PGOPTIONS, and set it with ALTER ROLE.",
    "too many|slots": "Close other connections and try again.",
    f"shutting down|{_RECOVERING}": "Try again in a moment.",
    "": "Check that it runs and that --url or TOPOSTORE_URL is right. "
    "With neither, topostore starts a private server.",
}


def server_url(url: str | None = None) -> str:
    """`url`, else TOPOSTORE_URL, else the private server's, in a form that libpq accepts."""
    if chosen := chosen_url(url):
        return re.sub(r"^(postgres(?:ql)?)\+\w+://", r"\1://", chosen)
    return PrivateServer().start()


def chosen_url(url: str | None = None) -> str | None:
    """The server that the user named, or None for the private one."""
    return (url or os.environ.get("TOPOSTORE_URL", "")).strip() or None


def open_engine(url: str | Engine | None = None) -> Engine:
    """A psycopg 3 engine whose sessions find PostGIS in any schema, and suit any pooler."""
    if not isinstance(url, Engine):
        private = None if chosen_url(url) else PrivateServer()
        address = shielded(private.start()) if private else server_url(url)
        engine = _new_engine(_sqlalchemy_url(_parse(address)), private)
    elif url.dialect.name != "postgresql":
        raise InputError(f"topostore needs PostgreSQL, but the engine is for {url.dialect.name}.")
    elif url.dialect.driver == "psycopg" and not url.dialect.is_async:
        engine = url
    else:
        engine = _new_engine(url.url.set(drivername=_DRIVER))
    prepare_sessions(engine)
    return engine


def reclaim_private_space(engine: Engine) -> None:
    """If this is the private server, remove the files that a crash left in mid-load."""
    server = PrivateServer()
    with suppress(ServerError):  # A home that cannot be read is not this engine's.
        if engine.url.host == HOST and engine.url.port == server.port:
            server.reclaim_space()


@contextmanager
def translated_errors() -> Iterator[None]:
    """Raise database errors that the user can mend as topostore's own. Bugs pass unchanged."""
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        translation = _translate(cause) if isinstance(cause, psycopg.Error) else None
        if translation is None:
            raise
        raise translation from cause


def _parse(url: str) -> dict[str, str]:
    # libpq's complaints quote the URL, and an unescaped password spills into other fields.
    unreadable = InputError(
        "Cannot read the server's URL. Write it as postgresql://user:password@host:port/database, "
        "with @, / and % in the password as %40, %2F and %25."
    )
    try:
        parameters = {key: str(value) for key, value in conninfo_to_dict(url).items()}
    except (psycopg.ProgrammingError, UnicodeError):
        raise unreadable from None
    spilled = "@" in parameters.get("host", "")[1:] or re.match(r"\w+://[^/@]*:[^/]*/[^?]*@", url)
    if spilled or not re.fullmatch(r"[0-9,]*", parameters.get("port", "")):
        raise unreadable
    return parameters


def _sqlalchemy_url(parameters: dict[str, str]) -> URL:
    query = dict(parameters)
    single_host = "," not in query.get("host", "") + query.get("port", "")
    return URL.create(
        _DRIVER,
        username=query.pop("user", None),
        password=query.pop("password", None),
        database=query.pop("dbname", None),
        host=query.pop("host", None) if single_host else None,
        port=int(query.pop("port", 0) or 0) or None if single_host else None,
        query=query,
    )


def _new_engine(url: URL, private: PrivateServer | None = None) -> Engine:
    defaults = {"fallback_application_name": "topostore", "client_encoding": "utf8"}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        defaults["connect_timeout"] = str(_CONNECT_TIMEOUT_SECONDS)
    engine = create_engine(url.set(query=defaults | dict(url.query)), pool_pre_ping=True)
    event.listen(engine, "do_connect", partial(_connect_patiently, private))
    return engine


def _connect_patiently(
    private: PrivateServer | None, dialect: Any, record: Any, arguments: Any, parameters: Any
) -> Any:
    """After a crash, a server turns clients away until it has replayed its log."""
    deadline, was_recovering = time.monotonic() + _RECOVERY_SECONDS, False
    while True:
        try:
            return dialect.connect(*arguments, **parameters)
        except psycopg.OperationalError as error:
            is_recovering = bool(re.search(_RECOVERING, str(error)))
            if not (is_recovering or (was_recovering and private)) or time.monotonic() > deadline:
                raise
        if private and not is_recovering:
            private.start()  # On a full disk it gives up, and needs its reserve to try again.
        was_recovering |= is_recovering
        time.sleep(0.1)


def _translate(error: psycopg.Error) -> TopostoreError | None:
    state = error.sqlstate
    if state is None:
        return _connection_error(error) if isinstance(error, psycopg.OperationalError) else None
    meaning = _MEANINGS.get(state) or _MEANINGS.get(state[:2])
    if meaning is None:
        return None
    kind, heading, remedy = meaning
    cause = error.diag.message_primary or str(error)
    if heading:
        return kind(_sentences(f"{heading}: {cause}", remedy))
    if state == "2BP01" and "CASCADE" in (error.diag.message_hint or ""):
        return kind(_sentences(cause, error.diag.message_detail, remedy))
    return kind(from_sql(_sentences(cause, error.diag.message_hint or remedy)))


def _connection_error(error: psycopg.OperationalError) -> ServerError:
    cause = " ".join(str(error).partition("\n")[0].split())
    if not re.match("connection (failed|timeout|is bad)|.*resolve host", cause):
        return ServerError(_sentences(*_LOST))
    remedy = next(text for words, text in _CONNECTION_REMEDIES.items() if re.search(words, cause))
    cause = re.sub("^connection (failed|is bad): ", "", cause)
    return ServerError(_sentences(f"Cannot connect to the server: {cause}", remedy))


def _sentences(*parts: str | None) -> str:
    return " ".join(part if part[-1] in ".?!" else f"{part}." for part in parts if part)
