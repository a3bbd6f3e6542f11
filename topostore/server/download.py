"""Fetching PostgreSQL and PostGIS from conda-forge, for which nobody needs to be root."""

import asyncio
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from threading import Thread

from filelock import FileLock

from topostore.errors import ServerError
from topostore.server import binaries
from topostore.server.binaries import INSTALL_COMMANDS, Binaries
from topostore.server.data_folder import is_root

PINNED_MAJOR = 18
_PINNED_POSTGIS = "postgis >=3.6.1,<4"  # 3.6.0 hides the layers' CRS from GIS clients
_STALLED_SECONDS = 1800
# initdb and pg_ctl pass their own path through a shell, and conda has 255 bytes for it.
_UNFIT_PATH = re.compile(rb'["$`\\\n]|^.{200}')


def find_or_fetch(home: Path, major: int | None = None) -> Binaries:
    """As `find_binaries`, but downloads what is missing unless a setting forbids it."""
    try:
        return binaries.find_binaries(major, home)
    except ServerError:
        if not may_download() or (major is None and os.environ.get("TOPOSTORE_PG_BIN")):
            raise
    if major:
        say(
            f"The private server's data needs PostgreSQL {major} with PostGIS, which is gone. "
            "`topostore db upgrade` carries the data over to the newest version."
        )
    else:
        say("Found no PostgreSQL with PostGIS. TOPOSTORE_NO_DOWNLOAD=1 would forbid a download.")
    return fetch(home, major or PINNED_MAJOR)


def may_download() -> bool:
    return os.environ.get("TOPOSTORE_NO_DOWNLOAD", "").lower() in ("", "0", "false", "no")


def fetch(home: Path, major: int = PINNED_MAJOR) -> Binaries:
    """The home's own programs of a major version, which are downloaded if it has none."""
    prefix = binaries.programs_folder(home) / str(major)
    if sys.platform == "win32":
        raise ServerError("The private server does not run on Windows. Use WSL, or TOPOSTORE_URL.")
    if _UNFIT_PATH.search(os.fsencode(prefix)):
        raise ServerError(
            f"PostgreSQL cannot run from {prefix}. Set TOPOSTORE_HOME to a path of under 180 "
            'bytes, with none of " $ ` \\ in it.'
        )
    umask = os.umask(0o022) if is_root() else None  # Root's server runs under another account.
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        prefix.parent.mkdir(parents=True, exist_ok=True)
        if is_root() and prefix.is_relative_to(home):
            home.chmod(home.stat().st_mode | 0o011)
        with FileLock(prefix.parent / "lock"):
            return binaries.downloaded(prefix) or _download(prefix, major)
    except OSError as error:
        raise ServerError(
            f"Cannot install PostgreSQL in {prefix}: {error.strerror or error}. "
            "Set TOPOSTORE_HOME to a folder of your own with 1 GB free."
        ) from error
    finally:
        if umask is not None:
            os.umask(umask)


def say(message: str) -> None:
    """Programs hear this too: a download or a wait must come as no surprise."""
    print(message, file=sys.stderr, flush=True)


def _download(prefix: Path, major: int) -> Binaries:
    """Conda's files hold their own path, so they go in place, and a last file marks them whole."""
    say(f"Downloading PostgreSQL {major} and PostGIS from conda-forge into {prefix}, once.")
    for leftover in (prefix, *prefix.parent.glob("download-*")):
        shutil.rmtree(leftover, ignore_errors=True)
    postgis = _PINNED_POSTGIS if major >= PINNED_MAJOR else "postgis >=3.2,<4"
    try:
        install_packages([f"postgresql {major}.*", postgis], prefix)
    except ServerError as error:
        shutil.rmtree(prefix, ignore_errors=True)
        raise ServerError(
            f"Could not download PostgreSQL {major} with PostGIS: {error}\n"
            "Check the network and the disk, and try again. TOPOSTORE_CHANNEL may name a mirror "
            "of conda-forge, and TOPOSTORE_URL a running server. Or install the programs:\n"
            f"{INSTALL_COMMANDS}"
        ) from error
    found = binaries.examine(prefix / "bin")
    if found is None:
        shutil.rmtree(prefix, ignore_errors=True)
        raise ServerError(
            f"The downloaded PostgreSQL does not run from {prefix}. Set TOPOSTORE_HOME to a "
            "folder on a disk that allows programs, or TOPOSTORE_URL to a running server."
        )
    (prefix / binaries.WHOLE).write_bytes(os.fsencode(prefix))
    return found


def install_packages(specs: Sequence[str], prefix: Path) -> None:
    """Make a conda environment. Each package's checksum is verified, and no script of it runs."""
    outcome: Future[None] = Future()

    def work(cache: Path) -> None:
        try:
            outcome.set_result(asyncio.run(_install(specs, prefix, cache)))
        except BaseException as error:
            outcome.set_exception(error)

    with tempfile.TemporaryDirectory(
        prefix="download-", dir=prefix.parent, ignore_cleanup_errors=True
    ) as cache:
        # A notebook's own thread has an event loop already.
        Thread(target=work, args=[Path(cache)], daemon=True).start()
        try:
            outcome.result()
        except Exception as error:  # rattler's errors share no other base
            cause = re.sub(r"(?<=://)[^/\s]*@|(?<=/t/)[^/\s]+", "***", " ".join(str(error).split()))
            raise ServerError(f"{cause.rstrip('.')}.") from None


async def _install(specs: Sequence[str], prefix: Path, cache: Path) -> None:
    import rattler

    client = rattler.Client(timeout=_STALLED_SECONDS)
    records = await rattler.solve(
        [os.environ.get("TOPOSTORE_CHANNEL") or "conda-forge"],
        specs,
        gateway=rattler.Gateway(cache_dir=cache / "index", client=client),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(
        records,
        prefix,
        cache_dir=cache / "packages",
        execute_link_scripts=False,
        show_progress=sys.stderr.isatty(),
        client=client,
    )
