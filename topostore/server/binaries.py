"""Finding an installed PostgreSQL that has PostGIS."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from topostore.errors import ServerError

OLDEST_MAJOR = 14

INSTALL_COMMANDS = """\
  Debian, Ubuntu:  sudo apt-get install postgresql-postgis
  Homebrew:        brew install postgis postgresql@17
  Fedora:          sudo dnf install postgresql-server postgis
  conda:           conda install -c conda-forge postgis"""

_USUAL_FOLDERS = (
    "usr/lib/postgresql/*/bin",  # Debian, Ubuntu
    "usr/pgsql-*/bin",  # PostgreSQL's own RPMs
    "opt/homebrew/opt/postgresql*/bin",
    "usr/local/opt/postgresql*/bin",
    "home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
    "Applications/Postgres.app/Contents/Versions/*/bin",
)


@dataclass(frozen=True)
class Binaries:
    """The folder with `initdb`, `pg_ctl` and `postgres`, and their major version."""

    folder: Path
    major: int


def find_binaries(major: int | None = None) -> Binaries:
    """The newest PostgreSQL with PostGIS, or the one that can open a cluster of version `major`."""
    usable = [
        binaries
        for binaries in _installed()
        if binaries.major == major or (major is None and binaries.major >= OLDEST_MAJOR)
    ]
    if usable:
        return max(usable, key=lambda binaries: binaries.major)
    if major is not None:
        raise ServerError(
            f"The private server's data needs PostgreSQL {major} with PostGIS, which was not "
            "found. Install that version, or set TOPOSTORE_HOME to a new folder and load again."
        )
    raise ServerError(
        f"Found no PostgreSQL {OLDEST_MAJOR} or later with PostGIS. Install it:\n"
        f"{INSTALL_COMMANDS}\n"
        "Or set TOPOSTORE_PG_BIN to the folder of its pg_ctl, or TOPOSTORE_URL to a running server."
    )


def _installed() -> Iterator[Binaries]:
    for folder in dict.fromkeys(folder.resolve() for folder in _candidate_folders()):
        if not all(os.access(folder / name, os.X_OK) for name in ("initdb", "pg_ctl", "postgres")):
            continue
        version = re.search(r"\d+", _output(folder / "postgres", "--version"))
        if version and _has_postgis(folder, int(version[0])):
            yield Binaries(folder, int(version[0]))


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("TOPOSTORE_PG_BIN"):
        yield Path(chosen).expanduser()
        return
    if on_path := shutil.which("pg_ctl"):
        yield Path(on_path).resolve().parent
    yield Path(os.environ.get("CONDA_PREFIX", sys.base_prefix)) / "bin"
    for pattern in _USUAL_FOLDERS:
        yield from Path("/").glob(pattern)


def _has_postgis(folder: Path, major: int) -> bool:
    # Fedora ships pg_config only with the development files.
    share = folder.parent / "share"
    shares = [share, share / "pgsql", share / "postgresql", share / f"postgresql{major}"]
    if reported := _output(folder / "pg_config", "--sharedir"):
        shares = [Path(reported)]
    return any((share / "extension" / "postgis_raster.control").exists() for share in shares)


def _output(program: Path, option: str) -> str:
    try:
        return subprocess.run([program, option], capture_output=True, text=True).stdout.strip()
    except OSError:
        return ""
