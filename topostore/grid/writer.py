"""Writing rasters laid out like a grid's source, whole or not at all."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os.path import realpath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.grid.encoding import Encoding, axis_unit
from topostore.grid.formats.datasets import gdal
from topostore.grid.layout import Turn
from topostore.grid.memory import check_size
from topostore.grid.model import Grid
from topostore.grid.source_raster import strips
from topostore.input_files import input_paths

GEOTIFF = {
    "driver": "GTiff",
    "tiled": True,
    "compress": "deflate",
    "zlevel": 1,
    "bigtiff": "if_safer",
}
ESRI_ASCII = {"driver": "AAIGrid", "significant_digits": 17}
FORMATS: dict[str, dict[str, Any]] = {".tif": GEOTIFF, ".tiff": GEOTIFF, ".asc": ESRI_ASCII}
GDAL_UNITS = {"m": "metre", "ft": "foot", "us-ft": "US survey foot"}
_SPARSE_CELLS = 2**30  # Only programs built on GDAL read a file that leaves out empty blocks.
_CACHE_BYTES = 64 * 2**20


class Band(NamedTuple):
    """All of a raster but its cells."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    transform: Affine
    crs: CRS | None
    nodata: float | None
    about: Mapping[str, Any]
    """Its units, descriptions, scales and offsets, under rasterio's names."""
    tags: Mapping[str, str]


class Block(NamedTuple):
    top: int
    left: int
    cells: NDArray[Any]


def check_raster_targets(sources: Inputs, *targets: FilePath, spare: Inputs = ()) -> None:
    """Refuse names that cannot be written, so that a command fails before its work.

    `sources` are what the rasters are made from, and `spare` any other inputs.
    """
    own = input_paths(*sources)
    for path in map(Path, targets):
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"Cannot write {path}: end the name in .tif (GeoTIFF) or .asc.")
    check_targets(*targets, spare=[*own, *spare])
    for path in map(Path, targets):
        if realpath(path.parent) in own:  # It would be read as one more tile.
            raise InputError(f"Cannot write {path} among the input's tiles. Give another folder.")


def write_raster(
    target: FilePath,
    values: NDArray[Any],
    like: Grid,
    *,
    transform: Affine | None = None,
    nodata: float | None = None,
    unit: str | None = None,
    description: str | None = None,
    tags: Mapping[str, str] | None = None,
    spare: Inputs = (),
) -> None:
    """Write one band in the dtype of `values`, in the source's orientation and place.

    `values` is north up, with or without the frame. Cells where `like` has no data, and NaNs,
    become `nodata`: by default NaN, or the integer type's far end. With a `transform`,
    `values` is any unframed array and is written as it lies. The files of `like` are spared,
    and so are those of `spare`.
    """
    values = _bare(values, like, transform)
    values = values.view(np.uint8) if values.dtype == bool else values
    if nodata is None:
        nodata = default_nodata(values.dtype, target)
    stored = values.copy()
    if transform is None:
        stored[np.isnan(like.heights)] = nodata
    if stored.dtype.kind == "f":
        stored[np.isnan(stored)] = nodata
    band = {"units": unit, "descriptions": description}
    _write(target, stored, like, transform, like.crs, nodata, band, tags, spare)


def write_raster_blocks(
    target: FilePath,
    blocks: Iterable[tuple[int, int, NDArray[Any]]],
    dtype: np.dtype[Any],
    like: Grid,
    *,
    unit: str | None = None,
    description: str | None = None,
    tags: Mapping[str, str],
) -> None:
    """As `write_raster`, from north-up blocks, each with its first row and column."""
    check_raster_targets(like.files, target, spare=like.files)
    nodata, (height, width) = default_nodata(dtype, target), like.shape
    turn, transform = Turn(False, False), like.transform
    if like.profile and not _is_ascii(target):
        turn, transform = like.profile["turn"], like.profile["transform"]

    def turned(top: int, left: int, cells: NDArray[Any]) -> Block:
        top = height - top - len(cells) if turn.rows else top
        left = width - left - cells.shape[1] if turn.cols else left
        return Block(top, left, np.nan_to_num(cells, nan=nodata)[turn.view])

    about = {"units": unit, "descriptions": description}
    band = Band(like.shape, dtype, transform, like.crs, nodata, about, tags)
    write_blocks(target, band, (turned(*block) for block in blocks), like.files)


def write_heights(
    target: FilePath,
    heights: NDArray[np.floating],
    like: Grid,
    *,
    transform: Affine | None = None,
    tags: Mapping[str, str] | None = None,
) -> np.dtype[Any]:
    """Write metres, NaN for no data, as the source stores them. Returns the type written.

    Heights that the source's type, scale and offset cannot hold exactly are written as floats,
    still in its unit. On the source's own grid, cells taken as sea get their heights back.
    """
    heights = _bare(heights, like, transform)
    if like.sea and transform is None:
        framed = np.pad(heights, 1).astype(np.result_type(heights, like.z), copy=False)
        framed[like.sea.cells.mask()] = like.sea.heights
        heights = framed[1:-1, 1:-1]
    source = like.profile.get("encoding", Encoding(like.z.dtype))
    for encoding in _candidates(source, bool(np.isnan(heights).any()), target):
        if (stored := _encoded(heights, encoding)) is not None:
            break
    assert stored is not None
    crs = like.profile.get("crs", like.crs)
    if axis_unit(crs, 2) not in (None, encoding.unit):
        crs = like.crs
    band: dict[str, Any] = {"units": GDAL_UNITS.get(encoding.unit, encoding.unit)}
    if (encoding.scale, encoding.offset) != (1, 0):
        band |= {"scales": encoding.scale, "offsets": encoding.offset}
    _write(target, stored, like, transform, crs, encoding.nodata, band, tags)
    return stored.dtype


def _bare(values: NDArray[Any], like: Grid, transform: Affine | None) -> NDArray[Any]:
    if transform is not None or values.shape == like.shape:
        return values
    return values.reshape(like.z.shape)[1:-1, 1:-1]


def default_nodata(dtype: np.dtype[Any], target: FilePath = "") -> float:
    if dtype.kind == "f":
        # Few readers of ESRI ASCII understand NaN.
        return -99999 if Path(target).suffix.lower() == ".asc" else math.nan
    # GDAL passes nodata as a double, which the ends of the 64-bit types do not survive.
    ends = np.iinfo(dtype if dtype.itemsize < 8 else f"{dtype.kind}4")
    return ends.min if dtype.kind == "i" else ends.max


def _candidates(source: Encoding, has_gaps: bool, target: FilePath) -> Iterator[Encoding]:
    """Encodings from the most like the source's to one that holds anything."""
    floats = (Encoding(np.dtype(kind), source.nodata, unit=source.unit) for kind in ("f4", "f8"))
    for encoding in (source, *floats):
        if encoding.dtype == np.float16:
            continue
        if _holds(encoding.dtype, encoding.nodata):
            yield encoding
        elif not has_gaps:
            yield replace(encoding, nodata=None)
        yield replace(encoding, nodata=default_nodata(encoding.dtype, target))
    yield Encoding(np.dtype("f8"), math.nan, unit=source.unit)


def _holds(dtype: np.dtype[Any], value: float | None) -> bool:
    if value is None:
        return False
    if dtype.kind == "f":
        return not abs(value) > float(np.finfo(dtype).max)
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max


def _encoded(heights: NDArray[np.floating], encoding: Encoding) -> NDArray[Any] | None:
    """The values to store; None if reading them back would give other heights."""
    stored = np.empty(heights.shape, encoding.dtype)
    for metres, strip in zip(strips(heights), strips(stored), strict=True):
        values, missing = encoding.encode(metres), np.isnan(metres)
        with np.errstate(invalid="ignore", over="ignore"):
            strip[:] = values if strip.dtype.kind == "f" else np.rint(values)
        back = strip.astype(np.float64)
        encoding.decode(back)
        # Nothing is finer than float64, although feet may come back off in the last bit.
        fits = (back == metres) | (strip.dtype == np.float64)
        if encoding.nodata is not None:
            fits &= strip != encoding.nodata
            strip[missing] = encoding.nodata
        if not (fits | missing).all():
            return None
    return stored


def _write(
    target: FilePath,
    stored: NDArray[Any],
    like: Grid,
    transform: Affine | None,
    crs: CRS | None,
    nodata: float | None,
    band: dict[str, Any],
    tags: Mapping[str, str] | None,
    spare: Inputs = (),
) -> None:
    spare = [*like.files, *spare]
    check_raster_targets(like.files, target, spare=spare)
    if transform is None:
        transform = like.profile.get("transform", like.transform)
        stored = stored[like.profile["turn"].view] if like.profile else stored
    if _is_ascii(target):
        stored, transform = _for_esri_ascii(stored, transform)
    # Whole rows of GeoTIFF blocks, so that each block is compressed once.
    rows = (Block(top, 0, stored[top : top + 256]) for top in range(0, len(stored), 256))
    header = Band(stored.shape, stored.dtype, transform, crs, nodata, band, tags or {})
    write_blocks(target, header, rows, spare)


def write_blocks(target: FilePath, band: Band, blocks: Iterable[Block], spare: Inputs) -> None:
    """Write the blocks as they come. Cells that are in none have no data."""
    height, width = band.shape
    profile = FORMATS[Path(target).suffix.lower()] | {
        "height": height,
        "width": width,
        "count": 1,
        "dtype": band.dtype,
        "crs": band.crs.to_wkt() if band.crs else None,
        "transform": band.transform,
        "nodata": band.nodata,
    }
    if _is_ascii(target):
        _refuse_rotation(target, band.transform)
        check_size(str(target), (height, width), band.dtype.itemsize, "End the name in .tif")
    elif height * width > _SPARSE_CELLS:
        profile |= {"sparse_ok": True, "bigtiff": "yes"}
    small_cache = rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES)
    with written_whole(target, spare=spare) as scratch, gdal(), small_cache:
        try:
            digests = []
            with rasterio.open(scratch.absolute(), "w", **profile) as dataset:
                for name, value in band.about.items():
                    if value is not None:
                        setattr(dataset, name, (value,))
                dataset.update_tags(**band.tags)
                for top, left, cells in blocks:
                    window = Window(left, top, cells.shape[1], len(cells))
                    dataset.write(cells, 1, window=window)
                    digests.append((window, _digest(cells)))
            _verify(scratch, band.dtype, digests)
        except (RasterioError, CPLE_BaseError, SystemError) as error:
            raise OSError("the write failed; the disk may be full") from error


def _is_ascii(target: FilePath) -> bool:
    return FORMATS[Path(target).suffix.lower()] is ESRI_ASCII


def _refuse_rotation(target: FilePath, t: Affine) -> None:
    if t.b or t.d:
        raise InputError(f"Cannot write {target}: ESRI ASCII holds no rotated grid. Use .tif.")


def _for_esri_ascii(stored: NDArray[Any], t: Affine) -> tuple[NDArray, Affine]:
    turn = Turn.of(t)
    return stored[turn.view], turn.apply(t, (stored.shape[0], stored.shape[1]))


def _digest(cells: NDArray[Any]) -> int:
    """The same for equal values: a file need not keep the sign of a 0 or of a NaN."""
    if cells.dtype.kind == "f":
        cells = np.where(np.isnan(cells), np.nan, cells + 0)
    return zlib.crc32(np.ascontiguousarray(cells).data)


def _verify(path: Path, dtype: np.dtype[Any], digests: list[tuple[Window, int]]) -> None:
    """Read the file back: rasterio does not raise when the last blocks fail to reach the disk."""
    with rasterio.open(path.absolute()) as dataset:
        for window, digest in digests:
            if _digest(dataset.read(1, window=window).astype(dtype, copy=False)) != digest:
                raise RasterioError("The file differs from what was written.")
