"""A DEM in any of the forms that the Python functions take."""

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from pathlib import PurePath
from typing import Any, Protocol, runtime_checkable

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.io import DatasetReaderBase, MemoryFile

from topostore.addresses import redact
from topostore.errors import InputError
from topostore.grid.again import StoredDem, in_chunks, read_again
from topostore.grid.formats.archives import ENDING
from topostore.grid.formats.labelled import labelled_tile
from topostore.grid.model import Grid
from topostore.grid.mosaic import PartReader
from topostore.grid.reader import (
    DEFAULTS,
    checked_transform,
    grid_from_array,
    grid_from_tile,
    open_dataset_tile,
    read_grid,
)
from topostore.grid.sources import Sources, listed
from topostore.options import ReadOptions
from topostore.progress import Progress, silent


@runtime_checkable
class Stored(Protocol):
    """A Terrain."""

    def _as_dem(self) -> AbstractContextManager[StoredDem]: ...


class ArrayOrDataset(Protocol):
    """An xarray DataArray or an open rasterio dataset."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Dem = Sources | NDArray[Any] | Grid | Stored | ArrayOrDataset


def as_grid(
    dem: Dem,
    transform: Affine | None = None,
    options: ReadOptions = DEFAULTS,
    *,
    bytes_per_cell: float = 32,
    progress: Progress = silent,
    reader: PartReader | None = None,
) -> Grid:
    """Read any DEM. `transform` and `options.crs` place an array; a Grid is left as it is."""
    way: dict[str, Any] = {"bytes_per_cell": bytes_per_cell, "reader": reader}
    if isinstance(dem, np.ndarray):
        return grid_from_array(dem, transform, None, options, **way)
    if is_xarray(dem):
        tile = labelled_tile(dem, checked_transform(transform), options.band)
        return grid_from_tile(tile, options, **way)
    if isinstance(dem, MemoryFile):
        if dem.closed or not len(dem):
            raise InputError("The MemoryFile is closed or empty. Give one that holds a raster.")
        with dem.open() as dataset:
            return as_grid(dataset, transform, options, **way)
    paths = [] if isinstance(dem, Grid | DatasetReaderBase) or _is_stored(dem) else _paths(dem)
    if transform is not None:
        raise InputError("A transform is for an array; this DEM has its own. Leave it out.")
    if paths:
        return read_grid(paths, options, progress=progress, **way)
    if isinstance(dem, DatasetReaderBase):
        return grid_from_tile(open_dataset_tile(dem, options), options, **way)
    if isinstance(dem, Grid):
        if not _says_nothing(options):
            raise InputError("A Grid has been read already. Give the reading options to read_grid.")
        return in_chunks(dem, reader) if reader else dem
    assert isinstance(dem, Stored)
    with dem._as_dem() as stored:
        grid = read_again(stored, options, bytes_per_cell, reader)
    return replace(grid, notes=stored.tile.notes) if _says_nothing(options) else grid


def default_name(dem: Dem) -> str:
    """The stem of the DEM's first file, or a DataArray's own name."""
    if _is_stored(dem):
        raise InputError("A terrain made from another needs a name of its own. Give a name.")
    given: Any = dem
    if is_xarray(dem):
        path = given.encoding.get("source")
        if not path and isinstance(name := getattr(dem, "name", None), str) and name:
            return name
    elif isinstance(dem, DatasetReaderBase | MemoryFile):
        path = getattr(dem, "src_dataset", given).name
    else:
        path = None if isinstance(dem, np.ndarray | Grid) else _paths(dem)[0]
    if not path or str(path).startswith("/vsimem/"):
        raise InputError("An array or a Grid has no file to be named after. Give a name.")
    file = PurePath(redact(str(path))).name
    return PurePath(ENDING.sub("", file).removesuffix(".gz").removesuffix(".GZ")).stem


def is_xarray(dem: object) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(dem, xarray.DataArray | xarray.Dataset)


def _is_stored(dem: object) -> bool:
    return hasattr(type(dem), "_as_dem")


def _paths(dem: Any) -> list[str]:
    is_table = isinstance(dem, Mapping) or hasattr(dem, "columns")
    given = list(dem) if isinstance(dem, Iterable) and not isinstance(dem, str | bytes) else [dem]
    if is_table or not all(isinstance(one, str | os.PathLike) for one in given):
        raise InputError(
            f"Name a DEM: this {type(dem).__name__} is none. A DEM is a raster file, a URL, a "
            "folder or a list of files; a NumPy array, an xarray DataArray or an open rasterio "
            "dataset; a Grid or a Terrain."
        )
    return listed(given)


def _says_nothing(options: ReadOptions) -> bool:
    """Field by field, since a table of polygons cannot be compared with None."""
    pairs = ((getattr(options, field.name), field.default) for field in fields(options))
    return all(given is None if usual is None else given == usual for given, usual in pairs)
