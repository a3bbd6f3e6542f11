"""A Grid from raster files or from an array."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, NDArray

from topostore.addresses import redact
from topostore.crs import is_angular, parse_crs
from topostore.errors import InputError
from topostore.grid.cell_sizes import cell_sizes
from topostore.grid.clip import clip_area, clip_window, mask_beyond
from topostore.grid.encoding import Encoding, encoding_of
from topostore.grid.formats.companions import Opened, without_companions
from topostore.grid.formats.datasets import dataset_tile
from topostore.grid.formats.esri_ascii import ascii_grid_tile, is_ascii_grid
from topostore.grid.formats.plaintext import text_of
from topostore.grid.formats.xyz import xyz_dialect, xyz_tile
from topostore.grid.layout import Layout, lay_out, looks_like_degrees
from topostore.grid.memory import SMALLER, check_size, too_large
from topostore.grid.model import Grid
from topostore.grid.mosaic import PartReader, read_heights
from topostore.grid.nodata import extremes, range_notes
from topostore.grid.outside import find_edge, remove_sea
from topostore.grid.sea_hint import sea_hint
from topostore.grid.source_raster import SourceRaster, strips, unit_cells
from topostore.grid.sources import Source, Sources, describe, find_sources, listed
from topostore.grid.workers import side_by_side
from topostore.input_files import input_paths
from topostore.options import ReadOptions
from topostore.progress import Progress, silent

DEFAULTS = ReadOptions()


def read_layout(sources: Sources, options: ReadOptions = DEFAULTS) -> Layout:
    """The CRS, transform and shape of the whole DEM, unclipped, from its headers alone."""
    sources = listed(sources)
    found = find_sources(sources)
    with side_by_side(partial(_opened, options=options), found) as results:
        rasters = list(results)
    notes: list[str] = []
    is_folder = len(sources) == 1
    tiles = without_companions([one.name for one in found], rasters, notes, is_folder=is_folder)
    return _placed(lay_out(describe(sources), tiles, options, notes), options)


def _placed(layout: Layout, options: ReadOptions) -> Layout:
    is_known = layout.crs is not None or layout.tiles[0].tile.is_settled
    if options.crs is None and not is_known and looks_like_degrees(layout):
        raise InputError(
            f"{layout.name} has no CRS, and its cells of {layout.transform.a:.6g} look like "
            "degrees. Give --crs EPSG:4326 (or the true CRS), or --crs none if they are metres."
        )
    return layout


def read_grid(
    sources: Sources,
    options: ReadOptions = DEFAULTS,
    *,
    bytes_per_cell: float = 32,
    progress: Progress = silent,
    reader: PartReader | None = None,
) -> Grid:
    """Read a file, or several files or a folder as one mosaic.

    `bytes_per_cell` is the caller's peak need with float32 heights. A DEM that would not
    fit in memory at that rate raises LimitError before it is read. `progress` is told how
    far a large mosaic has been read. A `reader` may keep the heights elsewhere, in chunks.
    """
    sources = listed(sources)
    with _within_memory(describe(sources)):
        grid = _assemble(read_layout(sources, options), options, bytes_per_cell, reader, progress)
    return replace(grid, files=tuple(dict.fromkeys(input_paths(*sources) + grid.files)))


def grid_from_tile(
    tile: SourceRaster,
    options: ReadOptions,
    bytes_per_cell: float,
    reader: PartReader | None = None,
) -> Grid:
    with _within_memory(tile.name):
        layout = _placed(lay_out(tile.name, [tile], options, []), options)
        return _assemble(layout, options, bytes_per_cell, reader)


def open_dataset_tile(dataset: Any, options: ReadOptions) -> SourceRaster:
    """The tile of a rasterio dataset, which stays open."""
    name = redact(getattr(dataset, "src_dataset", dataset).name)
    name = "the dataset" if name.startswith("/vsimem/") else name
    if dataset.closed or dataset.mode == "w":
        raise InputError(f"The rasterio dataset is closed, or open only for writing. Open {name}.")
    is_file = os.path.isfile(dataset.name)  # noqa: PTH113 (pathlib raises on a long name)
    source = Source(name, dataset.name, Path(dataset.name) if is_file else None)
    if source.path and dataset.mode == "r" and dataset.driver in ("AAIGrid", "GRASSASCIIGrid"):
        return _tile(source, options)  # GDAL would take a word for 0
    return dataset_tile(replace(source, dataset=dataset), options.band)


def checked_transform(transform: Affine | None) -> Affine | None:
    if transform is not None and not isinstance(transform, Affine):
        raise InputError("The transform must be an Affine; Affine.from_gdal converts GDAL's.")
    return transform


def grid_from_array(
    array: ArrayLike,
    transform: Affine | None = None,
    crs: Any = None,
    options: ReadOptions = DEFAULTS,
    *,
    bytes_per_cell: float = 32,
    reader: PartReader | None = None,
) -> Grid:
    """A grid from a copy of a plain or masked array. Without a transform, cells are 1 m wide."""
    values = _plane(array, options.band)
    tile = SourceRaster(
        "array",
        (values.shape[0], values.shape[1]),
        checked_transform(transform) or unit_cells(len(values)),
        parse_crs(crs),
        values.dtype.newbyteorder("="),
        lambda window: strips(values[window]),
    )
    with _within_memory("the array"):
        return _assemble(lay_out("array", [tile], options, []), options, bytes_per_cell, reader)


def _opened(source: Source, options: ReadOptions) -> Opened:
    """An error waits until it is known whether the raster is needed."""
    try:
        tile = _tile(source, options)
    except InputError as error:
        return error
    files = (str(source.path or source.address), *tile.files)
    if source.unpacked:
        files = (str(source.unpacked[0]),)
    return replace(tile, files=files, found_in=source.found_in)


def _tile(source: Source, options: ReadOptions) -> SourceRaster:
    if source.path and options.band in (None, 1, "1"):
        with text_of(source) as text:
            start = text.read(8192)
        if is_ascii_grid(start):
            return ascii_grid_tile(source, start)
        if dialect := xyz_dialect(source, start):
            return xyz_tile(source, dialect)
    return dataset_tile(source, options.band)


def _plane(array: ArrayLike, band: int | str | None) -> NDArray[Any]:
    try:
        values = array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    except ValueError as error:
        raise InputError("The rows of the array differ in length.") from error
    if values.ndim == 3 and band is None and len(values) == 1:
        values = values[0]
    elif values.ndim == 3 and isinstance(band, int) and 1 <= band <= len(values):
        values = values[band - 1]
    if values.ndim != 2 or not values.size or values.dtype.kind not in "iuf":
        raise InputError(
            f"A DEM is rows and columns of real numbers, but the array is {values.dtype} "
            f"with shape {values.shape}."
        )
    return values


@contextmanager
def _within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise too_large(f"Memory ran out while reading {name}", SMALLER) from None


def _assemble(
    layout: Layout,
    options: ReadOptions,
    bytes_per_cell: float,
    reader: PartReader | None,
    progress: Progress = silent,
) -> Grid:
    notes = [*layout.notes, *_crs_notes(layout, options)]
    area = None if options.clip is None else clip_area(options.clip, layout, notes)
    if area is not None:
        layout = layout.within(clip_window(area, layout))
    encodings = [encoding_of(placed.tile, options, notes) for placed in layout.tiles]
    wider = 0 if all(encoding.fits_float32 for encoding in encodings) else 4
    if reader is None:
        check_size(layout.name, layout.shape, bytes_per_cell + wider)
    sizes = cell_sizes(layout.transform, layout.crs, layout.shape, notes)

    cell_size = float(sizes.dy.max())
    z = read_heights(layout, encodings, options.nodata, cell_size, notes, progress, reader)
    _require_data(z, f"{layout.name} is all nodata. Check the file, --band and --nodata.")
    if area is not None:
        mask_beyond(z, area, layout)
        _require_data(z, f"No cell of {layout.name} with data has its centre inside the clip.")
    sea = None
    if options.sea_level is not None:
        sea = remove_sea(z, options.sea_level, notes)
        _require_data(z, f"All of {layout.name} is sea. Give a lower --sea-level, or none.")
    edge = find_edge(z, options.holes, notes)
    notes += range_notes(z) + (sea_hint(z, edge) if options.sea_level is None else [])
    files = (file for placed in layout.tiles for file in placed.tile.files)
    return Grid(
        z,
        edge,
        layout.transform,
        layout.crs,
        *sizes,
        source=layout.name,
        notes=tuple(dict.fromkeys(notes)),
        profile=_profile(layout, encodings),
        sea=sea,
        holes=options.holes,
        files=input_paths(*dict.fromkeys(files), options.clip),
    )


def _require_data(z: NDArray[np.floating], message: str) -> None:
    if math.isnan(extremes(z)[0]):
        raise InputError(message)


def _crs_notes(layout: Layout, options: ReadOptions) -> list[str]:
    notes = []
    if layout.crs is None:
        notes.append(
            "The DEM has no CRS, so its coordinates are taken as metres (SRID 0). "
            "Give --crs to place it on the map."
        )
    said_none = options.crs is not None and layout.crs is None
    if not (is_angular(layout.crs) or said_none) and looks_like_degrees(layout):
        notes.append("The coordinates look like degrees. If they are, give --crs EPSG:4326.")
    return notes


def _profile(layout: Layout, encodings: list[Encoding]) -> dict[str, Any]:
    tile, turn, row, col, _, off_grid = layout.tiles[0]
    is_whole = (row, col) == (0, 0) and tile.shape == layout.shape and off_grid is None
    widest = np.result_type(*{encoding.dtype for encoding in encodings})
    return {
        "turn": turn,
        "transform": tile.transform if is_whole else turn.undo(layout.transform, layout.shape),
        "crs": tile.crs,
        "encoding": replace(encodings[0], dtype=widest),
    }
