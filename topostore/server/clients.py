"""Running pg_dump and its kin against a server."""

import os
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from psycopg.conninfo import conninfo_to_dict, make_conninfo

from topostore.errors import ServerError
from topostore.server.binaries import default_home, find_client
from topostore.server.download import fetch, may_download

# Roles differ from server to server, and replication is the old server's business.
_LEFT_OUT = ("--no-owner", "--no-acl", "--no-publications", "--no-subscriptions")


def matching_client(name: str, major: int) -> Path:
    """An older pg_dump refuses a server, and a newer one writes what that server cannot restore."""
    home = default_home()
    if program := find_client(name, major, home):
        return program
    if not may_download():
        raise ServerError(
            f"Found no {name} of PostgreSQL {major}, which is the server's version. "
            f"Install it, or run `topostore db install --major {major}`."
        )
    return fetch(home, major).folder / name


def start_client(program: Path, url: str, *options: str, **streams: Any) -> subprocess.Popen[bytes]:
    """The password goes through the environment, since every user can read a command line."""
    parameters = conninfo_to_dict(url)
    password = parameters.pop("password", None)
    environment = os.environ | {"LC_ALL": "C"} | ({"PGPASSWORD": str(password)} if password else {})
    command = [str(program), "--no-password", f"--dbname={make_conninfo('', **parameters)}"]
    return subprocess.Popen([*command, *options], env=environment, **streams)


def write_dump(pg_dump: Path, url: str, file: Path) -> str | None:
    """Returns pg_dump's complaint if it fails."""
    return _run_client(pg_dump, url, "--format=custom", f"--file={file.absolute()}")


def list_dump(pg_restore: Path, file: Path) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run([pg_restore, "--list", file.absolute()], capture_output=True)


def restore_dump(pg_restore: Path, url: str, file: Path, entries: Iterable[bytes]) -> str | None:
    """All of these entries of its list, or none. Returns pg_restore's complaint if it fails."""
    with tempfile.NamedTemporaryFile() as wanted:
        wanted.writelines(entry + b"\n" for entry in entries)
        wanted.flush()
        options = (*_LEFT_OUT, "--single-transaction", f"--use-list={wanted.name}")
        return _run_client(pg_restore, url, *options, str(file.absolute()))


def _run_client(program: Path, url: str, *options: str) -> str | None:
    with start_client(program, url, *options, stderr=subprocess.PIPE) as process:
        try:
            complaint = process.communicate()[1]
        finally:
            process.kill()
    return complaint.decode(errors="replace") if process.returncode else None


def first_lines(complaint: str) -> str:
    return "\n".join(f"  {line[:300]}" for line in complaint.strip().splitlines()[:4])
