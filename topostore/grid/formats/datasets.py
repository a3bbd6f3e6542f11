"""Tiles that GDAL reads: choosing the band, and its masks, scale and unit."""

import math
import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, MemoryFile
from rasterio.vrt import WarpedVRT

from topostore.addresses import redact
from topostore.errors import InputError
from topostore.grid.formats.netcdf import is_cut_short, placed_by_axes, with_conventions
from topostore.grid.source_raster import CELLS_PER_STRIP, SourceRaster, Window, unit_cells
from topostore.grid.sources import Source

GDAL_SETTINGS = {
    "GDAL_CACHEMAX": 32 << 20,  # each block is read once, so a larger cache only wastes memory
    "GDAL_NUM_THREADS": "ALL_CPUS",
    "GTIFF_REPORT_COMPD_CS": True,  # the vertical CRS gives the unit of heights
    "AAIGRID_DATATYPE": "Float64",
    "GRASSASCIIGRID_DATATYPE": "Float64",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,
}
if hasattr(os, "register_at_fork"):
    # A forked child inherits GDAL's pool without its threads, and would wait for them for ever.
    os.register_at_fork(after_in_child=lambda: GDAL_SETTINGS.update(GDAL_NUM_THREADS="1"))


@contextmanager
def gdal() -> Iterator[None]:
    with rasterio.Env(**GDAL_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def opened(source: Source) -> Iterator[DatasetReader]:
    # No error is chained, because GDAL's messages quote a URL with its secrets.
    with gdal():
        try:
            dataset = source.dataset or rasterio.open(source.address)
        except (RasterioError, UnicodeError) as error:
            hint = " It must keep its name, such as N46E007.hgt." * (source.suffix == ".hgt")
            raise InputError(
                f"Cannot open {source.name} as a raster: {_cause(error, source)}. Check that it "
                f"is a whole DEM, not a truncated copy, a vector file or a point cloud.{hint}"
            ) from None
        try:
            with nullcontext() if source.dataset else dataset:
                yield dataset
        except RasterioError as error:
            raise damaged(source, _cause(error, source)) from None


def damaged(source: Source, cause: str) -> InputError:
    return InputError(f"{source.name} is truncated or damaged: {cause}. Copy or fetch it again.")


def _cause(error: BaseException, source: Source) -> str:
    while error.__cause__:
        error = error.__cause__
    return redact(str(error), source.address).strip().rstrip(".")


def dataset_tile(source: Source, band: int | str | None) -> SourceRaster:
    with opened(source) as dataset:
        if dataset.count:
            return _tile(source, dataset, _choose_band(source, dataset, band))
        address = _choose_variable(source, dataset.subdatasets, band)
    variable = replace(source, address=address, dataset=None)
    with opened(variable) as dataset:
        if dataset.count != 1:
            raise InputError(
                f"That variable of {source.name} has {dataset.count} layers. "
                "Extract the one with heights: gdal_translate -b."
            )
        return _tile(variable, dataset, 1)


def _choose_variable(source: Source, addresses: list[str], band: int | str | None) -> str:
    names = [address.rpartition(":")[2].strip('"/') for address in addresses]
    if not names:
        raise InputError(f"{source.name} holds no raster. Name a DEM.")
    if band is None and len(names) > 1:
        raise InputError(
            f"{source.name} has several variables: {', '.join(names)}. "
            "Name the one with heights with --band."
        )
    return addresses[_position(source, names, 1 if band is None else band)]


def _choose_band(source: Source, dataset: DatasetReader, band: int | str | None) -> int:
    names = [
        dataset.descriptions[index - 1] or dataset.tags(index).get("NETCDF_VARNAME", "")
        for index in dataset.indexes
    ]
    if band is not None:
        return _position(source, names, band) + 1
    colours = dataset.colorinterp
    data = [index for index in dataset.indexes if colours[index - 1] != ColorInterp.alpha]
    is_bytes = dataset.dtypes[0] == "uint8"
    if (len(data) >= 3 and (is_bytes or ColorInterp.red in colours)) or (
        is_bytes and ColorInterp.palette in colours
    ):
        raise InputError(
            f"{source.name} is a colour image (RGB or a palette), not a grid of heights. "
            "Use the DEM it was drawn from, or give --band if one band does hold heights."
        )
    if len(data) > 1:
        raise InputError(
            f"{source.name} has several bands: {_numbered(names)}. "
            "Choose the one with heights with --band."
        )
    return data[0] if data else 1


def _position(source: Source, names: list[str], band: int | str) -> int:
    if band and band in names:
        return names.index(str(band))
    if str(band).isdecimal() and 1 <= int(band) <= len(names):
        return int(band) - 1
    raise InputError(f"{source.name} has no band {band!r}. --band may be: {_numbered(names)}.")


def _numbered(names: list[str]) -> str:
    listed = [f"{at} ({name})" if name else str(at) for at, name in enumerate(names[:12], 1)]
    return ", ".join(listed) + (f" … {len(names)}" if len(names) > 12 else "")


def _tile(source: Source, dataset: DatasetReader, band: int) -> SourceRaster:
    if dataset.dtypes[band - 1].startswith("complex"):
        raise InputError(f"{source.name} holds complex numbers, not heights. Name a DEM.")
    dtype, notes = np.dtype(dataset.dtypes[band - 1]), []
    _check_length(source, dataset, dtype)
    transform, crs = dataset.transform, _crs(dataset)
    by_axes = None
    if transform.is_identity and dataset.driver == "netCDF":
        by_axes = placed_by_axes(dataset, source.name)
    if transform.is_identity and not by_axes:  # GDAL's answer when the file has none
        if dataset.gcps[0] or dataset.rpcs or dataset.tags(ns="GEOLOCATION"):
            raise InputError(
                f"{source.name} is placed by control points or uneven coordinates. "
                "Put it on a regular grid with gdalwarp."
            )
        transform, crs = unit_cells(dataset.height), None
        notes.append("The file has no georeferencing, so its cells are assumed to be 1 m wide.")
    if dtype == np.uint8 and dataset.scales[band - 1] == 1:
        notes.append("The values are 8-bit, as in a shaded relief; check that they are heights.")
    tile = SourceRaster(
        source.name,
        dataset.shape,
        transform,
        crs,
        dtype,
        partial(_read, source, band),
        dataset.nodatavals[band - 1],
        dataset.scales[band - 1],
        dataset.offsets[band - 1],
        dataset.units[band - 1] or dataset.tags(band).get("units"),
        tuple(notes),
        files=_files(dataset),
        is_in_file=source.dataset is None and not source.address.startswith("/vsimem/"),
        patches=_patches(dataset, band),
    )
    if dataset.driver == "netCDF":
        return with_conventions(by_axes(tile) if by_axes else tile, dataset, band, bool(by_axes))
    return tile


def _patches(dataset: DatasetReader, band: int) -> tuple[tuple[int, int, int, int], ...] | None:
    """Where the sources of a VRT lie, with a cell to spare."""
    if dataset.driver != "VRT" or dataset.nodatavals[band - 1] is None:
        return None
    patches = []
    for source in dataset.tags(band, ns="vrt_sources").values():
        if (place := ElementTree.fromstring(source).find("DstRect")) is None:
            return None
        row, col, height, width = (
            math.floor(float(place.attrib[name])) for name in ("yOff", "xOff", "ySize", "xSize")
        )
        patches.append((row, col, height + 2, width + 2))
    return tuple(patches) or None


def _files(dataset: DatasetReader) -> tuple[str, ...]:
    """With its sidecars, and the sources of every VRT within a VRT."""
    found = dict.fromkeys(getattr(dataset, "src_dataset", dataset).files)
    waiting = list(found)[1:]
    while waiting:
        if (file := waiting.pop()).lower().endswith(".vrt") and os.path.lexists(file):
            with suppress(RasterioError), rasterio.open(file) as inner:
                waiting += [name for name in inner.files if name not in found]
                found |= dict.fromkeys(inner.files)
    return tuple(found)


def _crs(dataset: DatasetReader) -> CRS | None:
    return _from_wkt(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None


def crs_in_prj(text: str) -> CRS | None:
    """GDAL knows ArcInfo's old .prj files too, but reads one only beside a grid."""
    folder, grid = uuid.uuid4().hex, b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
    with (
        gdal(),
        MemoryFile(f"{text}\n".encode(), dirname=folder, filename="grid.prj"),
        MemoryFile(grid, dirname=folder, filename="grid.asc") as file,
        file.open() as dataset,
    ):
        return _crs(dataset)


_from_wkt = lru_cache(maxsize=16)(CRS.from_wkt)


def _check_length(source: Source, dataset: DatasetReader, dtype: np.dtype[Any]) -> None:
    """GDAL reads zeros, without complaint, beyond the end of an ENVI or classic NetCDF file."""
    envi = dataset.tags(ns="ENVI")
    if source.path and envi and envi.get("file_compression", "0") == "0":
        with source.open() as stream:
            length = stream.seek(0, os.SEEK_END)
        needed = dataset.count * dataset.height * dataset.width * dtype.itemsize
        needed += int(envi.get("header_offset", 0))
        if length < needed:
            raise damaged(source, f"it has {length:,} bytes, and its header promises {needed:,}")
    elif source.path and dataset.driver == "netCDF" and is_cut_short(source.path):
        raise damaged(source, "it is shorter than its header promises")


def _read(source: Source, band: int, window: Window) -> Iterator[NDArray[Any]]:
    rows, cols = window
    with opened(source) as dataset:
        # A VRT's own blocks are smaller than its sources', which would be decoded repeatedly.
        block = 1024 if dataset.driver == "VRT" else dataset.block_shapes[band - 1][0]
        step = block * max(1, CELLS_PER_STRIP // (block * (cols.stop - cols.start)))
        for top in range(rows.start - rows.start % block, rows.stop, step):
            part = (max(top, rows.start), min(top + step, rows.stop)), (cols.start, cols.stop)
            values = dataset.read(band, window=part)
            yield np.ma.masked_array(values, _hidden(dataset, band, part))


def _hidden(dataset: DatasetReader, band: int, window: Any) -> Any:
    """The cells that a mask or an alpha band hides.

    GDAL's own mask leaves out an alpha band of floats, and any beside a nodata value.
    """
    hidden: Any = np.ma.nomask
    flags = dataset.mask_flag_enums[band - 1]
    if flags not in ([MaskFlags.all_valid], [MaskFlags.nodata]) and MaskFlags.alpha not in flags:
        hidden = dataset.read_masks(band, window=window) == 0
    for index, colour in enumerate(dataset.colorinterp, 1):
        if colour == ColorInterp.alpha and index != band:
            hidden = hidden | ~(dataset.read(index, window=window) > 0)
    if isinstance(dataset, WarpedVRT) and flags == [MaskFlags.all_valid]:
        hidden = hidden | _beyond_source(dataset, window)
    return hidden


def _beyond_source(warped: WarpedVRT, window: Any) -> Any:
    """With no nodata value, a warp leaves 0 in the cells that its source does not reach."""
    if ColorInterp.alpha in warped.colorinterp:
        return np.ma.nomask
    keys = ("src_crs", "src_transform", "crs", "transform", "width", "height", "tolerance")
    alike = {key: getattr(warped, key) for key in keys}
    with WarpedVRT(warped.src_dataset, add_alpha=True, **alike) as with_alpha:
        return with_alpha.read(with_alpha.count, window=window) == 0
