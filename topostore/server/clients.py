"""Running pg_dump and its kin against a server."""

import os
import subprocess
from pathlib import Path
from typing import Any

from psycopg.conninfo import conninfo_to_dict, make_conninfo

from topostore.errors import ServerError
from topostore.server.binaries import default_home, find_client
from topostore.server.download import fetch, may_download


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


def run_client(program: Path, url: str, *options: str) -> str | None:
    """Returns its complaint if it fails."""
    with start_client(program, url, *options, stderr=subprocess.PIPE) as process:
        try:
            complaint = process.communicate()[1]
        finally:
            process.kill()
    return complaint.decode(errors="replace") if process.returncode else None


def first_lines(complaint: str) -> str:
    return "\n".join(f"  {line[:300]}" for line in complaint.strip().splitlines()[:4])
