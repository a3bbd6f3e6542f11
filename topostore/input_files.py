"""The files on this machine that an input consists of.

They are found without GDAL, which the commands that only query do not import.
"""

# pathlib raises on a folder that may not be entered, where os.path says no.
# ruff: noqa: PTH110, PTH112, PTH113, PTH114

import html
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import combinations
from os.path import abspath, exists, expanduser, isdir, isfile, realpath
from pathlib import Path
from urllib.parse import unquote

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
GDAL_SIDECARS = (".aux.xml", ".ovr", ".msk")

_WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".pgw", ".pngw", ".jgw", ".wld")
_WITH_OWN_CRS = {
    *(".tif", ".tiff", ".img", ".jp2", ".nc", ".nc4", ".vrt", ".hgt", ".zip"),
    *(".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".kml", ".xlsx"),
}
_NEVER_TILES = {
    *(".geojson", ".json", ".graphml", ".qgs", ".pdf", ".svg", ".fgb", ".parquet", ".g01"),
    *(".geoparquet", ".shp", *SHAPEFILE_PARTS),
}
_REMOTE = re.compile(r"\b(https?|ftp|s3|gs|az):/|/vsi(curl|s3|gs|az|adls|oss|swift)")
_VRT_SOURCE = re.compile(rb"<(?:SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)", re.I)
_MOST_MARKS = 16


def input_paths(*given: object) -> tuple[str, ...]:
    """The files and folders that these arguments name, as found from any folder.

    An argument may be a path, `file.gpkg:layer`, or an address of GDAL's such as
    `/vsizip/a.zip/dem.tif`. URLs, geometries and None name no file.
    """
    names = (os.fspath(one) for one in given if isinstance(one, str | os.PathLike))
    paths = (path for name in names for path in _named(name, ""))
    # Sidecars lie beside a link, and the data at its end.
    both = (form for path in paths for form in (_absolute(path), realpath(path)))
    return tuple(dict.fromkeys(both))


def with_parts(inputs: Iterable[object]) -> set[Path]:
    """The inputs, the sources of their VRTs at any depth, and what their folders link to."""
    found: set[Path] = set()
    waiting = list(input_paths(*inputs))
    while waiting:
        path = Path(waiting.pop())
        if path not in found:
            found.add(path)
            waiting += input_paths(*(_links_in(path) if isdir(path) else _virtual_sources(path)))
    return found


def is_sidecar(path: Path, file: Path) -> bool:
    """Whether a reader of `file` would take `path`, which is in its folder, to describe it."""
    name, own = path.name.lower(), Path(file.name.lower().removesuffix(".gz"))
    if name in (f"{own}{ending}" for ending in (*GDAL_SIDECARS, ".hdr", ".prj")):
        return True
    if path.stem.lower() != own.stem or path.name == file.name:
        return False
    ending = path.suffix.lower()
    if ending == ".prj":
        return own.suffix not in _WITH_OWN_CRS or _has_world_file(file)
    return ending in (SHAPEFILE_PARTS if own.suffix == ".shp" else (".hdr", *_WORLD_FILES))


def may_be_tile(path: Path) -> bool:
    """Whether a file in a folder of tiles may be one. Maps and tables may lie there too."""
    ending = path.suffix.lower()
    if ending == ".gpkg":
        return holds_raster(path)
    if ending in (".png", ".jpg", ".jpeg"):
        return _has_world_file(path) or exists(f"{path}.aux.xml")
    if ending in (".csv", ".txt"):
        lines = _start(path, 4096).splitlines()[1:-1] or _start(path, 4096).splitlines()
        numbers = re.split(rb"[\s,;]+", lines[-1].replace(b'"', b"").strip()) if lines else []
        return len(numbers) > 2 and all(re.fullmatch(rb"[-+.\deE]*|(?i:nan)", n) for n in numbers)
    return ending not in _NEVER_TILES


def holds_raster(geopackage: Path) -> bool:
    if not isfile(geopackage):
        return False
    address = f"{geopackage.absolute().as_uri()}?immutable=1"
    query = "SELECT 1 FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        return database.execute(query).fetchone() is not None
    return False


def _absolute(path: str) -> str:
    folder, name = os.path.split(path.rstrip(os.sep) or path)
    return abspath(Path(realpath(folder), name))  # noqa: PTH100 (it also resolves a last "..")


def _named(address: str, folder: str | Path) -> Iterator[str]:
    if not address:
        return
    if exists(plain := Path(folder, expanduser(address))):  # noqa: PTH111 (pathlib may raise)
        yield str(plain)
        return
    if _REMOTE.search(address):
        return
    # Each driver has its own syntax, so every stretch between two marks is tried.
    text = re.sub(r"/vsi\w+/|\b[a-z+]+://", ":", address)
    marks = [mark.start() for mark in re.finditer(r'[:"{}?!,|]', text)][:_MOST_MARKS]
    for start, end in combinations([-1, *marks, len(text)], 2):
        for part in {text[start + 1 : end], unquote(text[start + 1 : end])} - {""}:
            path = Path(folder, expanduser(part))  # noqa: PTH111
            archive_or_file = (one for one in (path, *path.parents) if _is_dataset(one))
            yield from map(str, archive_or_file)


def _is_dataset(path: Path) -> bool:
    return isfile(path) or (path.suffix == ".zarr" and isdir(path))


def _virtual_sources(path: Path) -> Iterator[str]:
    if not re.search(rb"<(VRTDataset|OGRVRTDataSource)", _start(path, 1024)):
        return
    for source in set(_VRT_SOURCE.findall(_start(path, -1))):
        address = html.unescape(os.fsdecode(source).strip())
        yield from _named(address, path.parent)
        yield from _named(address, "")


def _links_in(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        paths = (Path(parent, name) for name in folders + files)
        yield from (one for one in paths if one.suffix.lower() == ".vrt" or os.path.islink(one))


def _has_world_file(raster: Path) -> bool:
    endings = (*_WORLD_FILES, *map(str.upper, _WORLD_FILES))
    return any(exists(raster.with_suffix(ending)) for ending in endings)


def _start(path: Path, size: int) -> bytes:
    with suppress(OSError):
        if isfile(path):  # A pipe would block.
            with path.open("rb") as file:
                return file.read(size)
    return b""
