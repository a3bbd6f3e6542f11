"""The private server: a PostgreSQL cluster of the user's own, under TOPOSTORE_HOME."""

import secrets
import shutil
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
from filelock import FileLock, Timeout

from topostore.errors import ServerError
from topostore.files import FilePath
from topostore.server import data_folder
from topostore.server.binaries import Binaries, default_home
from topostore.server.download import find_or_fetch, say
from topostore.server.setup import DATABASE, USER, initialise, last_lines, set_password
from topostore.server.space import RESERVE_BYTES, keep_reserve, remove_orphan_files

HOST = "127.0.0.1"

# Below the range that systems lend to outgoing connections, so a port stays free between runs.
_PORTS = range(20_000, 32_000)
_LAUNCH_ATTEMPTS = 5
_PATIENCE_SECONDS = 300  # Recovery after a crash replays up to max_wal_size.
_QUIET_SECONDS = 5
_SETTINGS_FILES = ("postgresql.conf", "postgresql.auto.conf", "pg_hba.conf", "pg_ident.conf")


def shielded(private_url: str) -> str:
    """The URL with PGSSLMODE and PGHOSTADDR overridden, since they are meant for other servers."""
    return f"{private_url}?sslmode=disable&hostaddr={HOST}"


class PrivateServer:
    """A cluster that listens on loopback only and asks every client for its password."""

    def __init__(self, home: FilePath | None = None, binaries: Binaries | None = None) -> None:
        self.home = Path(home or default_home()).expanduser().resolve()
        self.data_folder = self.home / "cluster"
        self.log_file = self.home / "server.log"
        self._chosen_binaries = binaries
        self._draft_home = self.home / "upgrade"
        self._checked_folder = self.home / "cluster.checked"
        self._password_file = self.home / "password"
        self._port_file = self.home / "port"
        self._reserve_file = self.home / "reserve"

    @property
    def exists(self) -> bool:
        with self._file_errors():
            return (self.data_folder / "PG_VERSION").exists() or self._checked_folder.exists()

    @property
    def major(self) -> int:
        """The major version of PostgreSQL that the data belongs to."""
        with self._file_errors():
            return int((self.data_folder / "PG_VERSION").read_text())

    @property
    def pid(self) -> int | None:
        """The postmaster's process id, or None when the server is stopped."""
        with self._file_errors():
            process = data_folder.postmaster(self.data_folder)
        return process.pid if process else None

    @property
    def port(self) -> int | None:
        """The port in use, or None unless the server is ready for connections."""
        with self._file_errors():
            lines = data_folder.pid_file_lines(self.data_folder)
        ready = len(lines) >= 8 and lines[7].strip() == "ready"
        return int(lines[3]) if ready and self.pid else None

    @property
    def url(self) -> str | None:
        """The URL, password included, or None unless the server is ready for connections."""
        with self._file_errors():
            port = self.port
            return self._url(port) if port else None

    @property
    def state(self) -> str:
        if not self.exists:
            return "not created"
        if self._draft_home.exists():
            return "being upgraded, or stopped in mid-upgrade"
        return "running" if self.port else "starting or stopping" if self.pid else "stopped"

    def start(self) -> str:
        """Make and start the server if need be, and return its URL, password included."""
        with self._locked():
            if not self.exists:
                self._create()
            if not self._password():
                self._stop()
                self._set_password(secrets.token_hex(16))
            return self._url(self._settled_port() or self._launch())

    def stop(self) -> bool:
        """Roll back open transactions and shut down. Return whether the server was running."""
        if not self.exists:
            return False
        with self._locked():
            return self._stop()

    @contextmanager
    def successor(self, binaries: Binaries) -> Iterator[tuple[str, str, Path]]:
        """An empty cluster of other programs, which takes this one's place if the block succeeds.

        Yields the old URL, the new one, and where the old data will be kept. Meanwhile the old
        server is on a port that no client knows, so nothing is written that would be left behind.
        """
        draft = PrivateServer(self._draft_home, binaries)
        with self._locked():
            kept = self.home / f"cluster.{self.major}-{time.strftime('%Y%m%d-%H%M%S')}"
            self._chosen_binaries = self._binaries()  # Any download comes before the pause.
            try:
                draft.home.mkdir(mode=0o700)
                self._stop()
                draft._create()
                for name in _SETTINGS_FILES:
                    (draft.data_folder / name).write_bytes((self.data_folder / name).read_bytes())
                draft._set_password(self._password())
                yield self._url(self._launch(is_hidden=True)), draft.start(), kept
                draft.stop()
                self._stop()
                draft.data_folder.rename(self._checked_folder)
                self.data_folder.rename(kept)
            finally:
                self._chosen_binaries = None
                self._settle_upgrade()

    def reclaim_space(self) -> None:
        """Remove the files that a crash cut off mid-load. Does nothing while others write."""
        # This is housekeeping: whatever hinders it, the caller's own work will report.
        with suppress(OSError, psycopg.Error):
            if url := self.url:
                remove_orphan_files(shielded(url), self.data_folder)
                keep_reserve(self._reserve_file)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self._file_errors():
            self.home.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = FileLock(self.home / "lock")
            try:
                lock.acquire(timeout=_QUIET_SECONDS)
            except Timeout:
                say("Waiting for another topostore, which installs, starts or upgrades the server.")
                lock.acquire()
            try:
                self._settle_upgrade()
                yield
            finally:
                lock.release()

    def _settle_upgrade(self) -> None:
        """Finish an upgrade that had moved the old data aside, and undo any other."""
        if self._checked_folder.exists() and not self.data_folder.exists():
            self._checked_folder.rename(self.data_folder)
        if self._draft_home.exists():
            self._stop()  # It may be on its hidden port.
            draft = PrivateServer(self._draft_home)
            draft._stop()
            draft._clear_crash()
            if self._checked_folder.exists():  # Half deleted, it must not pass for whole.
                self._checked_folder.rename(draft.home / "abandoned")
            shutil.rmtree(draft.home, ignore_errors=True)

    @contextmanager
    def _file_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ServerError(
                f"Cannot use {self.home} for the private server: {error.strerror or error}. "
                "Set TOPOSTORE_HOME to a folder of your own with free space."
            ) from error

    def _create(self) -> None:
        """Build the cluster aside and rename it, so that an interrupted start leaves no half."""
        if self.data_folder.exists() and any(self.data_folder.iterdir()):
            raise ServerError(
                f"{self.data_folder} holds files but is no PostgreSQL cluster. "
                "Move it away, or set TOPOSTORE_HOME to another folder."
            )
        binaries = self._chosen_binaries or find_or_fetch(self.home)
        for abandoned in self.home.glob("cluster.unfinished-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        # A name of its own, because the initdb of a killed start may still be writing.
        draft = self.home / f"cluster.unfinished-{secrets.token_hex(4)}"
        try:
            data_folder.make_folder(draft)
            initialise(draft, binaries)
            self._password_file.unlink(missing_ok=True)
            draft.rename(self.data_folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _binaries(self) -> Binaries:
        return self._chosen_binaries or find_or_fetch(self.home, self.major)

    def _url(self, port: int) -> str:
        return f"postgresql://{USER}:{self._password()}@{HOST}:{port}/{DATABASE}"

    def _password(self) -> str:
        return self._password_file.read_text().strip() if self._password_file.exists() else ""

    def _set_password(self, password: str) -> None:
        self._clear_crash()
        set_password(self.data_folder, self._binaries(), password)
        self._password_file.unlink(missing_ok=True)
        self._password_file.touch(mode=0o600)
        self._password_file.write_text(password + "\n")

    def _settled_port(self) -> int | None:
        """Wait out a start-up or shutdown that is under way."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (port := self.port) and self.pid:
            if time.monotonic() > deadline:
                raise ServerError(f"The private server does not get ready. See {self.log_file}.")
            time.sleep(0.05)
        return port

    def _launch(self, is_hidden: bool = False) -> int:
        self._clear_crash()
        if shutil.disk_usage(self.home).free < RESERVE_BYTES:
            self._reserve_file.unlink(missing_ok=True)
        for _ in range(_LAUNCH_ATTEMPTS):
            port = _free_port(None if is_hidden else self._last_port())
            failure = self._try_launch(port)
            if failure is None or "could not bind" not in failure:
                break
        if failure is not None:
            raise ServerError(
                f"The private server did not start:\n{last_lines(failure)}\n"
                f"Check that its disk has free space. The whole log is {self.log_file}."
            )
        self.reclaim_space()
        if port != self._last_port() and not is_hidden:
            self._port_file.write_text(f"{port}\n")
        return port

    def _try_launch(self, port: int) -> str | None:
        """Return what the server logged if it failed."""
        pg_ctl = self._binaries().folder / "pg_ctl"
        options = ("--silent", f"--timeout={_PATIENCE_SECONDS}", f"--options=-h {HOST} -p {port}")
        self.log_file.touch(mode=0o600)
        with self.log_file.open("ab") as log:
            start_of_run = log.tell()
            if (
                data_folder.run_on(self.data_folder, pg_ctl, "start", *options, log=log).returncode
                == 0
            ):
                return None
        return self.log_file.read_bytes()[start_of_run:].decode(errors="replace")

    def _last_port(self) -> int | None:
        with suppress(FileNotFoundError, ValueError):
            return int(self._port_file.read_text())
        return None

    def _clear_crash(self) -> None:
        """Do what a killed postmaster could not: end its backends and remove its pid file."""
        if data_folder.pid_file_lines(self.data_folder):
            self._end(data_folder.orphans(self.data_folder), signal.SIGQUIT)
        (self.data_folder / "postmaster.pid").unlink(missing_ok=True)

    def _stop(self) -> bool:
        process = data_folder.postmaster(self.data_folder)
        if process:
            self._end([process], signal.SIGINT)  # PostgreSQL's "fast" shutdown
        return process is not None

    def _end(self, processes: list[psutil.Process], request: signal.Signals) -> None:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(request)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while any(map(data_folder.is_alive, processes)):
            if time.monotonic() > deadline:
                raise ServerError(f"The private server does not stop. See {self.log_file}.")
            time.sleep(0.02)


def _free_port(preferred: int | None) -> int:
    for port in filter(None, [preferred, *(secrets.choice(_PORTS) for _ in range(100))]):
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)):
            return port
    raise ServerError(
        f"Found no free port on {HOST} for the private server. "
        "Check that the loopback interface is up, or set TOPOSTORE_URL."
    )
