"""From what a user names (files, folders, archives, URLs) to the rasters in it."""

import gzip
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from topostore.addresses import redact
from topostore.errors import InputError
from topostore.files import FilePath
from topostore.grid.formats.archives import ENDING, Scratch, unpack
from topostore.grid.formats.companions import NOT_HEIGHTS, words_in

Sources = FilePath | Iterable[FilePath]

RASTERS = {
    *(".tif", ".tiff", ".gtiff", ".img", ".jp2", ".nc", ".nc4", ".grd", ".sdat", ".rst", ".bt"),
    *(".hgt", ".dem", ".dt0", ".dt1", ".dt2", ".bil", ".bsq", ".bip", ".flt", ".asc", ".xyz"),
}
# Beside real rasters these are an index of them, a read-me or metadata.
LAST_RESORTS = ({".vrt"}, {".gpkg", ".txt", ".csv"}, {".map"})
# Files with these endings describe a raster and are none themselves.
SIDECARS = {".hdr", ".prj", ".xml", ".stx", ".sta", ".ovr", ".aux", ".blw", ".clr", ".png", ".jpg"}
# For a file that GDAL does not open, the endings of the one beside it that it does.
PARTNERS = {
    ".sgrd": (".sdat",),
    ".rdc": (".rst",),
    ".gri": (".grd",),
    ".hdr": ("", ".bil", ".bsq", ".bip", ".flt", ".dem", ".img", ".dat", ".bin", ".raw", ".envi"),
}
# Each member read in place costs a pass through the archive's whole index.
MOST_MEMBERS_IN_PLACE = 200


@dataclass(frozen=True)
class Source:
    name: str
    """For messages; holds no secret."""
    address: str
    """What GDAL opens."""
    path: Path | None = None
    """The file on this machine, which may be an archive."""
    member: str | None = None
    found_in: str | None = None
    """The folder or archive, if the user did not name the raster itself."""
    unpacked: tuple[Path, Scratch] | None = None
    """The archive that `path` came out of, and the folder that holds it meanwhile."""
    dataset: Any = None
    """A rasterio dataset that the caller holds open."""

    @property
    def suffix(self) -> str:
        return _suffix(self.member or str(self.path or ""))

    @contextmanager
    def open(self, sidecar: str | None = None) -> Iterator[IO[bytes]]:
        """The unpacked bytes, or those of the file beside it with the ending `sidecar`."""
        assert self.path is not None
        if self.member:
            member = self.member.rpartition(".")[0] + sidecar if sidecar else self.member
            with zipfile.ZipFile(self.path) as archive, archive.open(member) as stream:
                yield stream
        elif self.path.suffix.lower() == ".gz" and not sidecar:
            with gzip.open(self.path) as unpacked:
                yield cast(IO[bytes], unpacked)
        else:
            plain = Path(str(self.path).removesuffix(".gz"))
            with (plain.with_suffix(sidecar) if sidecar else self.path).open("rb") as stream:
                yield stream


def find_sources(sources: Sources) -> list[Source]:
    found: dict[str, Source] = {}
    for given in listed(sources):
        for source in _expand(given):
            found.setdefault(source.address, source)  # a header and its data are one raster
    return list(found.values())


def describe(sources: Sources) -> str:
    names = [redact(given) for given in listed(sources)]
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


def listed(sources: Sources) -> list[str]:
    is_many = isinstance(sources, Iterable) and not isinstance(sources, str)
    given = list(cast(Iterable[FilePath], sources)) if is_many else [cast(FilePath, sources)]
    if not given or not all(isinstance(one, str | os.PathLike) and str(one) for one in given):
        raise InputError("Name a DEM: one or more raster files, or a folder of tiles.")
    # A URL that went through pathlib has lost one of its slashes.
    return [re.sub(r"(^|/)(https?|s3|gs|az):/(?!/)", r"\1\2://", os.fspath(one)) for one in given]


def _expand(given: str) -> list[Source]:
    path = Path(os.path.expanduser(given))  # noqa: PTH111 (pathlib raises on an unknown user)
    if re.match(r"/vsi\w+[/?]|[A-Za-z][\w+]+:", given) and not os.path.lexists(path):
        return [Source(redact(given), given)]
    try:
        path.stat()
        if not (path.is_dir() or ENDING.search(path.name)):
            return _in_file(_partner(path))
        found = _in_folder(path) if path.is_dir() else _in_file(path)
        return [replace(source, found_in=given) for source in found]
    except FileNotFoundError:
        raise InputError(f"There is no file {given}. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {given}: {error.strerror or error}.") from error


def _partner(path: Path) -> Path:
    """The file to open for a header, or for data that GDAL finds by its header."""
    if not (endings := PARTNERS.get(path.suffix.lower())):
        return path
    names = {f"{path.stem}{ending}".lower() for ending in endings}
    found = sorted(f for f in path.parent.iterdir() if f.name.lower() in names and f.is_file())
    if len(found) != 1:
        beside = " and ".join(file.name for file in found) or f"no {path.stem}{endings[-1]}"
        beside = beside if found or len(endings) == 1 else "no file of data"
        raise InputError(f"{path} is half of a raster, with {beside} beside it. Name the other.")
    return found[0]


def _in_folder(folder: Path) -> list[Source]:
    if (folder / "hdr.adf").exists() or folder.suffix == ".zarr":
        return [Source(str(folder), str(folder.absolute()))]
    names = _rasters(_files_in(folder, "*"), RASTERS | {".zip"})
    if all(words_in(name) & NOT_HEIGHTS for name in names):
        names = _rasters(_files_in(folder, "**/*"), RASTERS | {".zip"}, *LAST_RESORTS)
    if not names:
        raise InputError(f"The folder {folder} holds no raster. Name the DEM's files.")
    return [source for name in names for source in _in_file(folder / name)]


def _files_in(folder: Path, pattern: str) -> list[str]:
    return [file.relative_to(folder).as_posix() for file in folder.glob(pattern) if file.is_file()]


def _in_file(path: Path) -> list[Source]:
    address = str(path.absolute())
    if ENDING.search(path.name) and path.suffix.lower() != ".zip":
        return _unpacked(path)
    if path.suffix.lower() == ".gz":
        return [Source(str(path), f"/vsigzip/{address}", path)]
    if path.suffix.lower() != ".zip":
        return [Source(str(path), address, path)]
    try:
        with zipfile.ZipFile(path) as archive:
            members = _rasters(archive.namelist(), RASTERS | {".zip"}, *LAST_RESORTS)
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is truncated or is no zip archive. Fetch it again.") from error
    if not members:
        raise _no_raster_in(path)
    is_nested = any(ENDING.search(name) or name.lower().endswith(".gz") for name in members)
    if is_nested or len(members) > MOST_MEMBERS_IN_PLACE:
        return _unpacked(path)
    return [Source(f"{path}/{name}", f"/vsizip/{address}/{name}", path, name) for name in members]


def _unpacked(archive: Path) -> list[Source]:
    scratch = Scratch()
    unpack(archive, str(archive), scratch.folder)
    names = _rasters(_files_in(scratch.folder, "**/*"), RASTERS, *LAST_RESORTS)
    if not names:
        raise _no_raster_in(archive)
    return [
        replace(source, name=f"{archive}/{name}", unpacked=(archive, scratch))
        for name in names
        for source in _in_file(scratch.folder / name)
    ]


def _no_raster_in(archive: Path) -> InputError:
    return InputError(f"The archive {archive} holds no raster. Unpack it and name the DEM.")


def _rasters(names: Iterable[str], *kinds: set[str]) -> list[str]:
    """The names with an ending of the first kind that any has, or with a header beside them."""
    visible = sorted(name for name in names if not re.search(r"(^|/)(\.|__MACOSX)", name))
    headers = {name[:-4] for name in visible if name.lower().endswith(".hdr")}

    def is_raw(name: str) -> bool:
        has_header = name in headers or name.removesuffix(PurePosixPath(name).suffix) in headers
        is_index = any(_suffix(name) in kind for kind in LAST_RESORTS)
        return has_header and not is_index and _suffix(name) not in SIDECARS

    for kind in kinds:
        found = [n for n in visible if _suffix(n) in kind or is_raw(n) or n.endswith("/hdr.adf")]
        if found:
            return found
    return []


def _suffix(name: str) -> str:
    """In lower case, without .gz. Every kind of archive counts as .zip."""
    return ".zip" if ENDING.search(name) else PurePosixPath(name.lower().removesuffix(".gz")).suffix
