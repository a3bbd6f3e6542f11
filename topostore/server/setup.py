"""Making the private server's cluster: its settings, its database and its password."""

import os
from pathlib import Path

import psutil
from psycopg.sql import SQL, Identifier

from topostore.errors import ServerError
from topostore.server import data_folder
from topostore.server.binaries import Binaries

USER = DATABASE = "topostore"

_SETTINGS = """
# Set by topostore when it made this cluster. Change them here or with ALTER SYSTEM.
unix_socket_directories = ''      # a socket's path may be only about 100 bytes long
wal_level = minimal               # a table made and filled in one transaction is written once
max_wal_senders = 0
max_wal_size = 2GB
shared_buffers = {shared_buffers}MB
maintenance_work_mem = {maintenance_work_mem}MB
work_mem = 64MB
random_page_cost = 1.1
jit = off                         # compiling takes longer than these queries run
max_locks_per_transaction = 1024  # pg_dump locks every partition of every terrain
log_checkpoints = off
"""


def initialise(folder: Path, binaries: Binaries) -> None:
    authentication = ("--auth-host=scram-sha-256", "--auth-local=reject", f"--username={USER}")
    _set_up(folder, binaries.folder / "initdb", "--encoding=UTF8", "--locale=C", *authentication)
    megabytes = psutil.virtual_memory().total >> 20
    settings = _SETTINGS.format(
        shared_buffers=min(512, megabytes // 16), maintenance_work_mem=min(512, megabytes // 16)
    )
    with (folder / "postgresql.conf").open("a") as configuration:
        configuration.write(settings)
        configuration.flush()
        os.fsync(configuration.fileno())
    _run_single_user(folder, binaries, f"CREATE DATABASE {DATABASE}")


def set_password(folder: Path, binaries: Binaries, password: str) -> None:
    """Needs no old password, only that the server is stopped."""
    statement = SQL("ALTER ROLE {} PASSWORD {}").format(Identifier(USER), password)
    _run_single_user(folder, binaries, statement.as_string())


def _run_single_user(folder: Path, binaries: Binaries, statement: str) -> None:
    # A failed statement is not echoed, since it may hold the password.
    options = ("--exit_on_error=on", "--log_min_error_statement=panic")
    postgres = binaries.folder / "postgres"
    _set_up(folder, postgres, "--single", *options, "postgres", script=statement + "\n")


def _set_up(folder: Path, *command: str | Path, script: str = "") -> None:
    result = data_folder.run_on(folder, *command, script=script)
    if result.returncode:
        raise ServerError(
            f"Could not set up the private server in {folder.parent}:\n"
            f"{last_lines(result.stdout)}\n"
            "Set TOPOSTORE_HOME to a folder on a local disk with free space."
        )


def last_lines(output: str) -> str:
    return "\n".join(f"  {line}" for line in output.strip().splitlines()[-6:])
