"""Another raster, such as rain or land cover, as it falls on the cells of a grid."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from rasterio.enums import ColorInterp, Resampling
from rasterio.io import DatasetReaderBase
from rasterio.warp import reproject

from topostore.crs import is_angular, same_crs
from topostore.errors import InputError
from topostore.grid.dem import is_xarray
from topostore.grid.encoding import Encoding
from topostore.grid.formats.datasets import gdal, opened
from topostore.grid.formats.labelled import labelled_tile
from topostore.grid.layout import Layout, in_degrees, lay_out
from topostore.grid.mosaic import read_heights
from topostore.grid.nodata import SENTINELS
from topostore.grid.reader import open_dataset_tile, read_layout
from topostore.grid.source_raster import SourceRaster, bounds_of, strips
from topostore.grid.sources import find_sources
from topostore.input_files import input_paths
from topostore.options import ReadOptions
from topostore.progress import silent

Array = NDArray[Any]

WINDOW = (256, 4096)
"""Rows and columns to ask for at once. Wide, since many files can be read only by whole rows."""

_MOST_SOURCE_CELLS = 1 << 24
# Between exact points this far apart, a change of projection is straight to a few centimetres.
_LATTICE_METRES, _METRES_PER_DEGREE = 1000, 111_000
_MARKERS = [value for value in SENTINELS if value <= -9999]
_SAME_MAP = "EPSG:3857"  # any will do, if GDAL is told it of both grids
_FOR_VALUES = {
    r"the one with heights|one layer of heights": "the one to use",
    r"\bheights\b": "values",
    r"\bDEM\b": "raster",
}


class Overlay:
    """A raster in any CRS and cell size, read by windows of the grid of `shape` and `transform`.

    A finer raster is averaged over each cell. A coarser one, or one of classes, gives the value at
    the cell's centre. A bare array must have the grid's shape.
    """

    def __init__(
        self,
        raster: Any,
        shape: tuple[int, int],
        transform: Affine,
        crs: CRS | None,
        options: ReadOptions = ReadOptions(),  # noqa: B008 (it is frozen)
        *,
        is_classes: bool = False,
    ) -> None:
        hints: list[str] = []
        with _speaking_of_values():
            layout = _layout(raster, shape, transform, crs, options, hints)
        tiles = [placed.tile for placed in layout.tiles]
        self.layout, self.name, self.is_classes = layout, layout.name, is_classes
        self.files = input_paths(raster, *(file for tile in tiles for file in tile.files))
        self.notes = [note for note in dict.fromkeys(layout.notes) if "heights" not in note]
        self.notes += [f"{self.name} {hint}" for hint in hints if not is_classes]
        self._shape, self._transform, self._crs = shape, transform, crs
        self._nodata = options.nodata
        self._encodings = [Encoding(t.dtype, t.nodata, t.scale, t.offset) for t in tiles]
        self._guesses = options.nodata is None and all(tile.nodata is None for tile in tiles)
        is_narrow = all(encoding.fits_float32 for encoding in self._encodings)
        self.dtype = np.dtype(np.float32 if is_narrow else np.float64)
        self._whole: Array | None = None
        self._to_source = self._transformer()
        self._is_averaged = not is_classes and self._source_cells_per_cell() > 1.001
        if self._is_averaged:
            self.notes.append(f"{self.name} is finer than the DEM, and is averaged over each cell.")

    def read(self, rows: range, columns: range) -> Array:
        """A window's values; NaN where there is none."""
        x, y = self._centres(rows, columns)
        values = np.full(x.shape, np.nan, self.dtype)
        for turn in (0, 360, -360) if in_degrees(self.layout.crs) else (0,):
            col, row = ~self.layout.transform @ (x + turn, y)
            self._sample(values, row, col, (rows.start, columns.start), turn)
        if self.is_classes and (bad := values[(values % 1 > 0) | (abs(values) >= 2**31)]).size:
            raise InputError(
                f"{self.name} holds {bad[0]:.10g}, and a class is a whole number below 2³¹. "
                "Leave out --classes, or give --nodata if that means no data."
            )
        return values

    def read_all(self, rows: range | None = None, columns: range | None = None) -> Array:
        """As `read`, for a window of any size. The default is the whole grid."""
        rows, columns = rows or range(self._shape[0]), columns or range(self._shape[1])
        values = np.empty((len(rows), len(columns)), self.dtype)
        for top in range(0, len(rows), WINDOW[0]):
            for left in range(0, len(columns), WINDOW[1]):
                down, across = slice(top, top + WINDOW[0]), slice(left, left + WINDOW[1])
                values[down, across] = self.read(rows[down], columns[across])
        return values

    def missing_the_grid(self) -> InputError:
        """The error for a raster that gives no cell of the DEM a value."""
        own = _extent(self.layout.bounds, self.layout.crs)
        dem = _extent(bounds_of(self._transform, self._shape), self._crs)
        return InputError(
            f"{self.name} has no value on any cell of the DEM. It covers {own}, and the DEM covers "
            f"{dem}. Check its CRS and its nodata."
        )

    def _transformer(self) -> Transformer | None:
        own = self.layout.crs
        if own is None and self._crs is not None:
            self.notes.append(f"{self.name} has no CRS, so it is taken to be in the DEM's.")
        if own is not None and self._crs is None:
            self.notes.append(f"The DEM has no CRS, so it is taken to be in that of {self.name}.")
        if own is None or self._crs is None or same_crs(own, self._crs):
            return None
        try:
            return Transformer.from_crs(self._crs, own, always_xy=True)
        except ProjError:
            raise InputError(
                f"{self.name} is in {own.name}, which cannot be brought into {self._crs.name}. "
                "Give a raster in a CRS of the same ground."
            ) from None

    def _centres(self, rows: range, columns: range) -> tuple[Array, Array]:
        """The x and y of a window's cells in the raster's CRS."""
        if self._to_source is None:
            return self._on_map(np.add(rows, 0.5), np.add(columns, 0.5))
        metres = abs(self._transform.determinant) ** 0.5
        metres *= _METRES_PER_DEGREE if is_angular(self._crs) else 1
        step = int(np.clip(_LATTICE_METRES / metres, 1, 32))
        down, across = (np.arange(s.start // step, s[-1] // step + 2) for s in (rows, columns))
        lattice = self._on_map(down * step + 0.5, across * step + 0.5)
        x, y = (np.where(np.isinf(a), np.nan, a) for a in self._to_source.transform(*lattice))
        if in_degrees(self.layout.crs) and (known := x[x == x]).size:
            x += 360 * np.round((known[0] - x) / 360)  # no step at the 180th meridian
        x, y = (_between(_between(a.T, columns, step).T, rows, step) for a in (x, y))
        return x, y

    def _on_map(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        t, rows = self._transform, rows[:, None]
        return t.a * columns + (t.b * rows + t.c), t.d * columns + (t.e * rows + t.f)

    def _source_cells_per_cell(self) -> float:
        """In the middle of the grid."""
        top, left = (length // 2 for length in self._shape)
        centres = self._centres(range(top, top + 2), range(left, left + 2))
        (a, b), (c, d) = ((v[0, 1] - v[0, 0], v[1, 0] - v[0, 0]) for v in centres)
        return abs((a * d - b * c) / self.layout.transform.determinant)

    def _sample(
        self, values: Array, row: Array, col: Array, corner: tuple[int, int], turn: int
    ) -> None:
        """Fill in the cells from `corner` on, whose centres are at these places in the raster."""
        margin = 2 * self._source_cells_per_cell() ** 0.5 + 1 if self._is_averaged else 0
        height, width = self.layout.shape
        # A centre on a border takes the later cell, however it was rounded.
        r, c = np.floor(row + 1e-6), np.floor(col + 1e-6)
        is_near = (r >= -margin) & (r < height + margin) & (c >= -margin) & (c < width + margin)
        if not is_near.any():
            return
        r, c = r[is_near].astype(int), c[is_near].astype(int)
        rows, cols = (
            slice(max(int(at.min() - margin), 0), min(int(at.max() + margin) + 1, length))
            for at, length in ((r, height), (c, width))
        )
        cells = (rows.stop - rows.start) * (cols.stop - cols.start)
        if cells > _MOST_SOURCE_CELLS and values.size > 1:
            axis = int(values.shape[1] > values.shape[0])
            half = values.shape[axis] // 2
            first, second = zip(
                *(np.split(a, [half], axis) for a in (values, row, col)), strict=True
            )
            self._sample(*first, corner, turn)  # type: ignore[call-arg]
            later = corner[0] + half * (1 - axis), corner[1] + half * axis
            self._sample(*second, later, turn)  # type: ignore[call-arg]
        elif self._is_averaged and cells > 0:
            place = Affine.translation(-turn, 0) @ self.layout.within((rows, cols)).transform
            means = self._averaged(self._source(rows, cols), place, corner, values.shape)
            np.copyto(values, means, where=is_near & np.isnan(values))
        elif not self._is_averaged:
            values[is_near] = self._source(rows, cols)[r - rows.start, c - cols.start]

    def _averaged(
        self, source: Array, place: Affine, corner: tuple[int, int], shape: tuple[int, ...]
    ) -> Array:
        means = np.full(shape, np.nan, self.dtype)
        is_same = self._to_source is None
        with gdal():
            reproject(
                source.astype(self.dtype),
                means,
                src_transform=place,
                src_crs=_SAME_MAP if is_same else self.layout.crs,
                src_nodata=np.nan,
                dst_transform=self._transform @ Affine.translation(*corner[::-1]),
                dst_crs=_SAME_MAP if is_same else self._crs,
                dst_nodata=np.nan,
                resampling=Resampling.average,
            )
        return means

    def _source(self, rows: slice, cols: slice) -> Array:
        """A small raster is read once, since a text file cannot be read in part."""
        if math.prod(self.layout.shape) > _MOST_SOURCE_CELLS:
            return self._decoded(self.layout.within((rows, cols)))
        if self._whole is None:
            self._whole = self._decoded(self.layout)
        return self._whole[rows, cols]

    def _decoded(self, layout: Layout) -> Array:
        with _speaking_of_values():  # A nodata of NaN stops the guesses that suit only heights.
            values = read_heights(layout, self._encodings, math.nan, 0, [], silent)[1:-1, 1:-1]
        scale, offset = self._encodings[0].scale, self._encodings[0].offset
        given = [] if self._nodata is None else [self._nodata]
        low, high = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
        for marker in _MARKERS if self._guesses else given:
            value = marker * scale + offset
            if not math.isclose(value, min(max(value, low), high), rel_tol=1e-6):
                continue
            is_marked = np.isclose(values, value, 1e-7, 0)
            values[is_marked] = np.nan
            note = (
                f"{self.name} holds {marker}, which is not declared as nodata but is taken as such."
            )
            if self._guesses and note not in self.notes and is_marked.any():
                self.notes.append(note)
        return values


def _layout(
    raster: Any,
    shape: tuple[int, int],
    transform: Affine,
    crs: CRS | None,
    options: ReadOptions,
    hints: list[str],
) -> Layout:
    """`hints` gets the signs that it holds classes."""
    if isinstance(raster, np.ndarray):
        if raster.shape != shape or raster.dtype.kind not in "biuf":
            raise InputError(
                f"A bare array must be numbers in the terrain's shape, {shape}, but this one is "
                f"{raster.dtype} in {raster.shape}. Give a file or a DataArray, which has a place."
            )
        tile = SourceRaster(
            "the array", shape, transform, crs, raster.dtype, lambda part: strips(raster[part])
        )
    elif is_xarray(raster):
        tile = labelled_tile(raster, None, options.band)
    elif isinstance(raster, DatasetReaderBase):
        tile = open_dataset_tile(raster, _with_band(options, raster.count))
    else:
        first, count = find_sources(raster)[0], 0
        with suppress(InputError), opened(first) as dataset:
            count = dataset.count
            if ColorInterp.palette in dataset.colorinterp:
                hints.append("has a palette, as a map of classes does, but is taken as amounts.")
        return read_layout(raster, _with_band(options, count))
    return lay_out(tile.name, [tile], options, [])


def _with_band(options: ReadOptions, count: int) -> ReadOptions:
    """An only band is named, or one with a palette would be refused as a picture."""
    return replace(options, band=1) if options.band is None and count == 1 else options


@contextmanager
def _speaking_of_values() -> Iterator[None]:
    """The readers' messages are written for DEMs. The names of files are left as they are."""
    try:
        yield
    except InputError as error:
        message = error.args[0]
        for words, others in _FOR_VALUES.items():
            message = re.sub(rf"(?<= )(?:{words})(?=[ ,]|'s|[.:] |\.$)", others, message)
        raise InputError(message) from None


def _between(lattice: Array, wanted: range, step: int) -> Array:
    """The `wanted` rows, from every `step`th one since the last such before them."""
    before, rest = np.divmod(np.add(wanted, -(wanted.start // step * step)), step)
    return lattice[before] + np.diff(lattice, axis=0)[before] * (rest / step)[:, None]


def _extent(bounds: tuple[float, ...], crs: CRS | None) -> str:
    west, south, east, north = (f"{side:.9g}" for side in bounds)
    return f"x {west} to {east}, y {south} to {north}" + (f" in {crs.name}" if crs else "")
