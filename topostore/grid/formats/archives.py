"""Unpacking the archives that cannot be read quickly in place."""

import lzma
import os
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from topostore.errors import InputError, LimitError

ENDING = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
MAX_NESTING = 3
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)


class Scratch:
    """A temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="topostore-"))
        weakref.finalize(self, _remove, self.folder, os.getpid())


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave it to its parent
        shutil.rmtree(folder, ignore_errors=True)


def unpack(archive: Path, name: str, folder: Path, depth: int = 1) -> None:
    """Put its plain files below `folder`. An archive within it becomes a folder of that name."""
    try:
        for member, size, stream in _members(archive):
            parts = [part for part in re.split(r"[/\\:]", member) if part.strip(".")]
            if not parts or parts[-1].startswith(".") or "__MACOSX" in parts:
                continue
            if 2 * size > shutil.disk_usage(folder).free:
                raise LimitError(
                    f"There is no room to unpack {name} in {tempfile.gettempdir()}. "
                    "Unpack it elsewhere, and name that folder."
                )
            target = folder.joinpath(*parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            if ENDING.search(member) and depth < MAX_NESTING:
                inner = target.rename(target.with_name(f".{target.name}"))
                target.mkdir()
                unpack(inner, f"{name}/{member}", target, depth + 1)
                inner.unlink()
    except _DAMAGE as error:
        raise InputError(f"{name} is truncated or is no archive. Fetch it again.") from error
    except RuntimeError as error:  # a password, or a rare compression
        raise InputError(f"Cannot unpack {name}: {error}. Unpack it, and name the DEM.") from error


def _members(archive: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    with zipped.open(entry) as stream:
                        yield entry.filename, entry.file_size, stream
    else:
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.isfile() and (content := tar.extractfile(member)):
                    yield member.name, member.size, content
            # tarfile takes a cut between two members for the end. The true end is padded.
            if not tar.fileobj.read(512):
                raise EOFError
