"""Writing a file whole or not at all, and never over an input."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from os.path import exists, isdir, realpath
from pathlib import Path
from xml.etree import ElementTree

from topostore.errors import ConflictError, InputError

FilePath = str | PathLike[str]

_VRT_SOURCES = ("SourceFilename", "SourceDataset")


def check_distinct(sources: Iterable[FilePath], *targets: FilePath) -> None:
    """Refuse to write over an input or among its tiles, or two results to one file."""
    inputs, taken = _with_virtual_sources(sources), set()
    for target in targets:
        path = Path(realpath(target))
        if path.parent in inputs or (exists(path) and inputs.intersection(path.parents)):
            raise InputError(f"Cannot write {target} among the input's tiles. Give another folder.")
        if path in inputs or path in taken:
            reason = "that is the input" if path in inputs else "another result goes there"
            raise InputError(f"Cannot write {target}: {reason}. Give another name.")
        taken.add(path)


def _with_virtual_sources(sources: Iterable[FilePath]) -> set[Path]:
    """Read here, since commands that only query do not import GDAL."""
    found, waiting = set(), list(sources)
    while waiting:
        path = Path(realpath(waiting.pop()))
        if path not in found and path.suffix.lower() == ".vrt":
            with suppress(OSError, ElementTree.ParseError):  # Its reader will say what is wrong.
                tags = (tag for tag in ElementTree.parse(path).iter() if tag.tag in _VRT_SOURCES)
                waiting += [path.parent / tag.text for tag in tags if tag.text]
        found.add(path)
    return found


def check_writable(path: Path) -> None:
    """Refuse a target before the work that would fill it."""
    if not isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    # SQLite would replay the old file's log into the new one.
    if any(exists(f"{path}-{log}") for log in ("wal", "journal")):
        raise ConflictError(
            f"Cannot replace {path}: another program has it open, or crashed while it had. "
            "Close it there, or give another name."
        )


@contextmanager
def written_whole(target: FilePath) -> Iterator[Path]:
    """Yield a scratch path. What is written there, sidecars too, moves into place on success."""
    target = Path(target)
    if isdir(target):
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".topostore-") as scratch:
            yield Path(scratch) / target.name
            for written in Path(scratch).iterdir():
                written.replace(target.parent / written.name)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
