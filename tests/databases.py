"""Throw-away servers and databases."""

import os
import secrets
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import psutil
import psycopg
from psycopg.sql import SQL, Identifier
from sqlalchemy import make_url

from topostore.server.data_folder import is_alive
from topostore.server.private import PrivateServer
from topostore.store.connection import open_engine
from topostore.store.schema import ensure_schema

_MEMORY = Path("/dev/shm")


def changed_url(url, **parts):
    return make_url(url).set(**parts).render_as_string(hide_password=False)


def execute(url, statement, parameters=None):
    """Run and commit a statement, and return its rows if it has any."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, parameters)
        return cursor.fetchall() if cursor.description is not None else None


def install_schema(url):
    engine = open_engine(url)
    try:
        ensure_schema(engine)
    finally:
        engine.dispose()


@contextmanager
def temporary_server(home):
    server = PrivateServer(home)
    try:
        yield server
    finally:
        server.stop()
        shutil.rmtree(server.data_folder, ignore_errors=True)


def quick_folder():
    """A temporary folder, in memory if there is room."""
    is_roomy = _MEMORY.is_dir() and shutil.disk_usage(_MEMORY).free > 6e9
    return tempfile.TemporaryDirectory(dir=_MEMORY if is_roomy else None)


@contextmanager
def quick_server():
    """The URL of a server that need outlive nothing. Tests of crashes start their own."""
    with quick_folder() as home, temporary_server(home) as server:
        url = server.start()
        execute(url, "ALTER SYSTEM SET fsync = off")
        if sys.platform == "linux":
            # Else each connection links GDAL anew, which takes a sixth of the whole run.
            execute(url, "ALTER SYSTEM SET shared_preload_libraries = 'postgis_raster-3'")
        server.stop()
        with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):  # a postmaster must have no threads
            url = server.start()
        yield url


@contextmanager
def temporary_database(server_url, template="template0"):
    name = f"topostore_test_{secrets.token_hex(6)}"
    create = SQL("CREATE DATABASE {} TEMPLATE {}").format(Identifier(name), Identifier(template))
    execute(server_url, create)
    try:
        yield changed_url(server_url, database=name)
    finally:
        execute(server_url, SQL("DROP DATABASE {} WITH (FORCE)").format(Identifier(name)))


@contextmanager
def temporary_role(database_url):
    """A login without any right, and the URL that connects it to the database."""
    name, password = f"topostore_test_{secrets.token_hex(6)}", secrets.token_hex(12)
    execute(database_url, f"CREATE ROLE {name} LOGIN PASSWORD '{password}'")
    try:
        yield name, changed_url(database_url, username=name, password=password)
    finally:
        execute(database_url, f"DROP OWNED BY {name} CASCADE; DROP ROLE {name}")


def wait_until(condition, seconds=120):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def crash(server):
    """Kill a private server's every process without warning."""
    postmaster = psutil.Process(server.pid)
    postmaster.suspend()
    processes = [postmaster, *postmaster.children()]
    # All stop before any dies, or a backend might see the postmaster go and roll back in time.
    for action in (psutil.Process.suspend, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                action(process)
    wait_until(lambda: not any(map(is_alive, processes)))
