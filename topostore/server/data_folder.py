"""A PostgreSQL data folder: running programs on it, and finding the processes that use it."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from topostore.errors import ServerError

_DESCRIPTORS = Path("/proc/self/fd")


def make_folder(folder: Path) -> None:
    """Make an empty data folder, owned by the account that will run the server."""
    folder.mkdir(mode=0o700)
    if is_root():
        os.chown(folder, *_unprivileged_account())


def run_on(
    folder: Path, *command: str | Path, script: str = "", log: IO[bytes] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a PostgreSQL program on a data folder, as the folder's owner."""
    # Conda's libraries know where their own data is, and cannot read another version's.
    is_conda = (Path(command[0]).parents[1] / "conda-meta").is_dir()
    foreign = ("PG", "PROJ_DATA", "PROJ_LIB", "GDAL_D") if is_conda else ("PG",)
    environment = {name: text for name, text in os.environ.items() if not name.startswith(foreign)}
    with _as_owner(folder) as (path, identity):
        try:
            return subprocess.run(
                command,
                input=script,
                stdout=log or subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                cwd="/",
                # pg_ctl would pass a -D option through a shell; PGDATA is safe with any path.
                env=environment | {"PGDATA": str(path), "LC_ALL": "C"},
                **identity,
            )
        except OSError as error:
            raise ServerError(
                f"Cannot run {command[0]} as the owner of {folder}: {error.strerror}. Run "
                "topostore as an ordinary user, or install PostgreSQL where all users can read it."
            ) from error


def postmaster(folder: Path) -> psutil.Process | None:
    """The live server process on a data folder. A pid file alone proves nothing after a crash."""
    try:
        # A single-user backend writes its pid negated.
        process = psutil.Process(abs(int(pid_file_lines(folder)[0])))
        return process if _works_in(process, folder, if_hidden=True) else None
    except (IndexError, ValueError, psutil.NoSuchProcess):
        return None


def orphans(folder: Path) -> list[psutil.Process]:
    """Backends that outlived a killed postmaster. They block a new start until they end."""
    return [
        process for process in psutil.process_iter() if _works_in(process, folder, if_hidden=False)
    ]


def pid_file_lines(folder: Path) -> list[str]:
    try:
        return (folder / "postmaster.pid").read_text(errors="replace").splitlines()
    except FileNotFoundError:
        return []


def is_alive(process: psutil.Process) -> bool:
    # In a container without an init process, nobody reaps a dead server.
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _works_in(process: psutil.Process, folder: Path, if_hidden: bool) -> bool:
    try:
        if process.name() not in ("postgres", "postmaster") or not is_alive(process):
            return False
        if process.uids().real != folder.stat().st_uid:
            return False
        return Path(process.cwd()) == folder.resolve()
    except psutil.AccessDenied:  # Root in a container may not see other accounts' folders.
        return if_hidden
    except psutil.NoSuchProcess:
        return False


@contextmanager
def _as_owner(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folder's path as its owner can reach it, and the subprocess options to be that owner.

    PostgreSQL refuses to run as root, and no other account can enter root's home. An inherited
    descriptor leads to the data folder directly, so the folders above it can stay closed.
    """
    if not is_root():
        yield folder, {}
        return
    status = folder.stat()
    if status.st_uid == 0:
        raise ServerError(
            f"{folder} belongs to root, which PostgreSQL refuses. "
            "Give it back to the server's account with `chown -R postgres:` on that folder."
        )
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        path = _DESCRIPTORS / str(descriptor) if _DESCRIPTORS.is_dir() else folder
        account = {"user": status.st_uid, "group": status.st_gid, "extra_groups": []}
        yield path, account | {"pass_fds": [descriptor]}
    finally:
        os.close(descriptor)


def is_root() -> bool:
    return sys.platform != "win32" and os.geteuid() == 0


def _unprivileged_account() -> tuple[int, int]:
    import pwd

    for name in ("postgres", "_postgres", "nobody"):
        with suppress(KeyError):
            account = pwd.getpwnam(name)
            return account.pw_uid, account.pw_gid
    raise ServerError(
        "PostgreSQL does not run as root, and there is no account named postgres. "
        "Add one, or run topostore as an ordinary user."
    )
