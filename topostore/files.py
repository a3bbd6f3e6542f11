"""The one way to write a file: whole or not at all, and never over an input."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from os.path import exists, isdir, lexists, realpath
from pathlib import Path

from topostore.errors import ConflictError, InputError
from topostore.input_files import (
    GDAL_SIDECARS,
    SHAPEFILE_PARTS,
    holds_raster,
    is_sidecar,
    may_be_tile,
    with_parts,
)

FilePath = str | PathLike[str]
Inputs = Iterable[object]
"""Files and folders that no result may replace, in any form that `input_paths` takes."""


@contextmanager
def written_whole(target: FilePath, *, spare: Inputs, also: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch path. What is written there or beside it moves into place on success.

    `spare` are the inputs. `also` names further files of the result, in the same folder.
    What an earlier result left under these names goes, so that it cannot pass for this one's.
    """
    target, spare = Path(target), list(spare)
    targets = [target, *(target.parent / name for name in also)]
    check_targets(*targets, spare=spare)
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".topostore-") as scratch:
            yield Path(scratch) / target.name
            written = {target.parent / file.name: file for file in Path(scratch).iterdir()}
            expected = {file for one in targets for file in _files_of(one)}
            check_targets(*(written.keys() - expected), spare=spare)
            stale = {file for one in targets for file in _left_behind(one)} - written.keys()
            for file in stale:
                file.unlink(missing_ok=True)
            for place, file in written.items():
                file.replace(place)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error


def check_targets(*targets: FilePath, spare: Inputs) -> None:
    """Refuse what `written_whole` would refuse, before the work that would fill the files."""
    paths, taken = list(map(Path, targets)), set()
    for path in paths:
        _check_writable(path)
        if realpath(path) in taken:
            raise InputError(f"Cannot write {path}: another result goes there. Give another name.")
        taken.add(realpath(path))
    files = [(path, file) for path in paths for file in _files_of(path)]
    # A new .prj replaces nothing, but would change how the DEM beside it is read.
    at_risk = [(path, file) for path, file in files if exists(file) or file.suffix == ".prj"]
    inputs = with_parts(spare) if at_risk else set()
    for path, file in at_risk:
        if harm := _harm(file, inputs):
            subject = "that" if file == path else f"its {file.name}"
            raise InputError(f"Cannot write {path}: {subject} {harm}. Give another name.")


def _check_writable(path: Path) -> None:
    if "\0" in str(path):
        raise InputError(f"Cannot write {str(path)!a}: no file can have that name.")
    if not isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    # SQLite would replay the old file's log into the new one.
    if any(exists(f"{path}-{log}") for log in ("wal", "journal")):
        raise ConflictError(
            f"Cannot replace {path}: another program has it open, or crashed while it had. "
            "Close it there, or give another name."
        )


def _files_of(target: Path) -> list[Path]:
    """All that writing `target` may make, replace or remove."""
    ending = target.suffix.lower()
    parts = {".shp": SHAPEFILE_PARTS, ".asc": (".prj",)}.get(ending, ())
    sidecars = GDAL_SIDECARS if ending in (".tif", ".tiff", ".asc") else ()
    return [target, *map(target.with_suffix, parts), *(Path(f"{target}{s}") for s in sidecars)]


def _left_behind(target: Path) -> list[Path]:
    """A .prj with no earlier result beside it belongs to some other file."""
    return [file for file in _files_of(target) if lexists(target) or file.suffix != ".prj"]


def _harm(file: Path, inputs: set[Path]) -> str | None:
    """What an input would lose if `file` were written."""
    places = {Path(realpath(file)), Path(realpath(file.parent), file.name)}
    folders = [one for one in inputs if isdir(one)]
    if any(_is_same(file, one) for one in inputs):
        return "is the input, or an input of a stored terrain"
    for place in places:
        beside = [one for one in inputs if one.parent == place.parent and not isdir(one)]
        around = [one for one in folders if any(_is_same(one, up) for up in place.parents)]
        if around and exists(place) and (may_be_tile(place) or around[0].suffix == ".zarr"):
            return f"is among the input's tiles in {around[0]}"
        if around and place.suffix == ".prj":
            namesakes = (one for one in place.parent.iterdir() if one.name.startswith(place.stem))
            beside += filter(may_be_tile, namesakes)
        if described := next((one for one in beside if is_sidecar(place, one)), None):
            return f"belongs to the input {described.name}"
    if file.suffix.lower() == ".gpkg" and holds_raster(file):
        return "holds a raster, which would be lost"
    return None


def _is_same(one: Path, other: Path) -> bool:
    """Through links of either kind, and where the file system ignores case."""
    try:
        return os.path.samestat(one.stat(), other.stat())
    except OSError:
        return False
