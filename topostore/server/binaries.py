"""Finding a PostgreSQL that has PostGIS: the system's, or one that topostore downloaded."""

import os
import re
import shutil
import stat
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from platformdirs import site_data_path, user_data_path

from topostore.errors import ServerError
from topostore.server.data_folder import is_root

OLDEST_MAJOR = 14
WHOLE = "installed-at"  # The last file of a download. It holds the path, since a move breaks it.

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
    """The folder with `initdb`, `pg_ctl` and `postgres`, their major version, and PostGIS's."""

    folder: Path
    major: int
    postgis: tuple[int, ...] = ()

    @property
    def is_downloaded(self) -> bool:
        return (self.folder.parent / WHOLE).exists()


def default_home() -> Path:
    home = os.environ.get("TOPOSTORE_HOME") or user_data_path("topostore", appauthor=False)
    return Path(home).expanduser().resolve()


def programs_folder(home: Path) -> Path:
    """Where downloads go. Root's server runs under another account, which must reach them."""
    kept_as_is = [*home.parents, *[home] * (home == Path.home())] if is_root() else []
    if any(folder.exists() and not folder.stat().st_mode & stat.S_IXOTH for folder in kept_as_is):
        return site_data_path("topostore", appauthor=False).resolve() / "programs"
    return home / "programs"


def find_binaries(major: int | None = None, home: Path | None = None) -> Binaries:
    """The newest PostgreSQL with PostGIS, or the one that can open a cluster of version `major`."""
    chosen = _chosen_folders()
    usable = _usable(chosen, major)
    if not usable and (major or not chosen):
        usable = _usable([*_candidate_folders(), *_downloaded_folders(home)], major)
    if usable:
        return max(usable, key=lambda binaries: (binaries.major, binaries.postgis))
    if major is not None:
        raise ServerError(
            f"The private server's data needs PostgreSQL {major} with PostGIS, which was not "
            f"found. Run `topostore db install --major {major}`, and then `topostore db upgrade` "
            "to carry the data over to a newer one."
        )
    if chosen:
        remedy = f" in {chosen[0]}. Correct TOPOSTORE_PG_BIN or unset it. To install one"
    else:
        remedy = ". Run `topostore db install`, which needs no root, or one of"
    raise ServerError(
        f"Found no PostgreSQL {OLDEST_MAJOR} or later with PostGIS{remedy}:\n{INSTALL_COMMANDS}\n"
        "Or set TOPOSTORE_URL to a running server."
    )


def find_client(name: str, major: int, home: Path) -> Path | None:
    """A program such as `pg_dump` of exactly this major version. It needs no PostGIS."""
    folders = (*_chosen_folders(), *_candidate_folders(), *_downloaded_folders(home))
    programs = [folder / name for folder in folders]
    programs += map(Path, filter(None, [shutil.which(name)]))
    return next((program for program in programs if _major(program) == major), None)


def examine(folder: Path) -> Binaries | None:
    """None unless the folder has a server that runs, with PostGIS."""
    if not all(os.access(folder / name, os.X_OK) for name in ("initdb", "pg_ctl", "postgres")):
        return None
    major = _major(folder / "postgres")
    control = _postgis_control(folder, major) if major else None
    if not (major and control):
        return None
    version = re.search(r"default_version\s*=\s*'(.*?)'", control.read_text(errors="replace"))
    return Binaries(folder, major, version_numbers(version[1] if version else ""))


def downloaded(prefix: Path) -> Binaries | None:
    return examine(prefix / "bin") if _is_whole(prefix) else None


def version_numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def _usable(folders: list[Path], major: int | None) -> list[Binaries]:
    return [
        binaries
        for binaries in map(examine, dict.fromkeys(folder.resolve() for folder in folders))
        if binaries and (binaries.major == major if major else binaries.major >= OLDEST_MAJOR)
    ]


def _is_whole(prefix: Path) -> bool:
    return (prefix / WHOLE).is_file() and (prefix / WHOLE).read_bytes() == os.fsencode(prefix)


def _downloaded_folders(home: Path | None) -> list[Path]:
    prefixes = programs_folder(home or default_home()).glob("[0-9]*")
    return [prefix / "bin" for prefix in prefixes if _is_whole(prefix)]


def _chosen_folders() -> list[Path]:
    chosen = os.environ.get("TOPOSTORE_PG_BIN")
    return [Path(chosen).expanduser()] if chosen else []


def _candidate_folders() -> Iterator[Path]:
    if on_path := shutil.which("pg_ctl"):
        yield Path(on_path).resolve().parent
    yield Path(os.environ.get("CONDA_PREFIX", sys.base_prefix)) / "bin"
    for pattern in _USUAL_FOLDERS:
        yield from Path("/").glob(pattern)


def _postgis_control(folder: Path, major: int) -> Path | None:
    # Fedora ships pg_config only with the development files.
    share = folder.parent / "share"
    shares = [share, share / "pgsql", share / "postgresql", share / f"postgresql{major}"]
    if reported := _output(folder / "pg_config", "--sharedir"):
        shares = [Path(reported)]
    controls = (share / "extension" / "postgis_raster.control" for share in shares)
    return next(filter(Path.exists, controls), None)


def _major(program: Path) -> int | None:
    version = re.search(r"\d+", _output(program, "--version"))
    return int(version[0]) if version else None


def _output(program: Path, option: str) -> str:
    try:
        return subprocess.run([program, option], capture_output=True, text=True).stdout.strip()
    except OSError:
        return ""
