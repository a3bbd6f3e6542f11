"""One raster of a stored terrain, which is worked out when it is written or read."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from sqlalchemy import Engine

from topostore.errors import ConflictError, InputError, NotFoundError
from topostore.files import FilePath
from topostore.grid.memory import check_size
from topostore.grid.writer import Band, Block, check_raster_targets, default_nodata, write_blocks
from topostore.kernels.compiled import Array
from topostore.products.grids.cuts import Cut, empty_clip
from topostore.products.grids.kinds import KINDS, Kind, Makers
from topostore.progress import Progress, silent
from topostore.spelling import spelled
from topostore.store.reading import by_window
from topostore.store.reading.attached import attached_rasters
from topostore.store.reading.queries import Reader, as_optional, map_crs, open_reader
from topostore.store.terrains import StoredInputs, terrain_info
from topostore.vectors import VectorLike

if TYPE_CHECKING:
    import xarray

_ATTACHED = "attached:"  # before the name of a raster that is also a kind's


class Raster:
    """A grid on the terrain's cells, north up. `write` needs little memory, whatever its size.

    Its `shape`, `transform`, `crs`, `dtype` and `nodata` are known before any cell is read.
    """

    def __init__(
        self, engine: Engine, name: str, kind: str, min_area: float | None, clip: VectorLike | None
    ) -> None:
        self.kind, self.min_area, self._engine = kind, as_optional(min_area, "min_area"), engine
        with open_reader(engine, name) as reader:
            self._terrain, self._notes = reader.terrain, list[str]()
            self._kind = _checked(reader, kind, self.min_area, self._notes)
            self._cut = Cut.of(reader, clip)
            self.dtype = _dtype(reader, self._kind, self._cut)
        self.shape, self.transform = self._cut.box.shape, self._cut.transform
        self.crs, self.nodata = map_crs(self._terrain.crs), default_nodata(self.dtype)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed of the kind and the clip."""
        return tuple(map(spelled, (*self._notes, *self._cut.notes)))

    @cached_property
    def values(self) -> Array:
        """All its cells in one array, with `nodata` where there are none."""
        remedy = "Take a part with --clip, or write it to a .tif file"
        check_size(f"The raster of {self.kind}", self.shape, self.dtype.itemsize, remedy)
        values = np.full(self.shape, self.nodata, self.dtype)
        with self._reader() as reader:
            for top, left, cells in self._blocks(reader, self.nodata, silent):
                values[top : top + len(cells), left : left + cells.shape[1]] = cells
        return values

    def write(self, target: FilePath, *, progress: Progress = silent) -> None:
        """Write a file, whole or not at all.

        Args:
            target: Its name, which ends in .tif, or in .asc for a raster that fits in memory.
            progress: Called with the name of each stage.
        """
        spare = [*self._cut.files, *StoredInputs(self._engine)]
        check_raster_targets(self._terrain.options.get("files", ()), target, spare=spare)
        nodata, kind = default_nodata(self.dtype, target), self._kind
        tags = {} if self.min_area is None else {"min_area": repr(self.min_area)}
        about = {"units": kind.unit, "descriptions": kind.description}
        band = Band(self.shape, self.dtype, self.transform, self.crs, nodata, about, tags)
        with self._reader() as reader:
            write_blocks(target, band, self._blocks(reader, nodata, progress), spare)

    def to_xarray(self) -> "xarray.DataArray":
        """Read all the cells into xarray.

        Returns:
            A DataArray with the coordinates of the cells' centres, and a CRS as rioxarray keeps it.
        """
        try:
            import xarray
        except ImportError:
            raise NotFoundError("This needs xarray. Run: pip install xarray") from None
        t, (height, width) = self.transform, self.shape
        place = self.crs.to_cf() | {"spatial_ref": self.crs.to_wkt()} if self.crs else {}
        place["GeoTransform"] = " ".join(map(repr, map(float, t.to_gdal())))
        coords: dict[str, object] = {"spatial_ref": xarray.Variable((), 0, place)}
        if not (t.b or t.d):  # A rotated grid has only its transform.
            coords["y"] = t.f + t.e * (np.arange(height) + 0.5)
            coords["x"] = t.c + t.a * (np.arange(width) + 0.5)
        about = {"long_name": self._kind.description, "_FillValue": self.nodata}
        about |= {"units": self._kind.unit} if self._kind.unit else {}
        array = xarray.DataArray(self.values, coords, ("y", "x"), self.kind, about)
        array.encoding["grid_mapping"] = "spatial_ref"
        return array

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __repr__(self) -> str:
        height, width = self.shape
        return f"<Raster of {self.kind} on {self._terrain.name!r}: {height:,} × {width:,} cells>"

    @contextmanager
    def _reader(self) -> Iterator[Reader]:
        with open_reader(self._engine, self._terrain.name) as reader:
            if reader.terrain.id != self._terrain.id:
                raise ConflictError(f"{reader.terrain.name!r} was replaced meanwhile. Try again.")
            yield reader

    def _blocks(self, reader: Reader, nodata: float, progress: Progress) -> Iterator[Block]:
        cut, makers = self._cut, Makers(reader, self._cut, self.min_area)
        if cut.area is not None and all(
            (makers.has_no_data(number) | cut.beyond(cut.window(number))).all()
            for number in makers.asked
        ):
            raise empty_clip(reader)
        progress("reading")
        cells_of = self._kind.make(makers)
        progress("writing")
        for number in makers.asked:
            window = cut.window(number)
            part = window.cut_to(cut.box)
            cells = cells_of(number)[part.within(window)]
            is_missing = np.ma.filled(cells != cells, True) | cut.beyond(part)
            stored = np.where(is_missing, nodata, np.ma.getdata(cells)).astype(self.dtype)
            rows, columns = part.within(cut.box)
            yield Block(rows.start, columns.start, stored)


def _checked(reader: Reader, name: str, min_area: float | None, notes: list[str]) -> Kind:
    attached = [one.name for one in attached_rasters(reader.connection, reader.terrain)]
    kinds = KINDS | {
        _ATTACHED * (own in KINDS) + own: Kind(partial(Makers.attached, name=own), own)
        for own in attached
    }
    if name not in list(kinds):
        raise InputError(f"There is no raster of the kind {name!r}. Use one of {', '.join(kinds)}.")
    if _ATTACHED + name in kinds:
        notes.append(f"This is not the attached raster {name!r}, whose kind is {_ATTACHED}{name}.")
    kind = kinds[name]
    terrain_info(reader.connection, reader.terrain.name, kind.layer)
    if kind.layer == "thalwegs":
        reader.check_threshold(min_area)
    elif min_area is not None:
        raise InputError(f"--min-area is for the kinds basin, strahler and hand, not {name}.")
    if kind.layer == "depressions":
        by_window.require_format(reader, 2, f"the raster {name}")
    return kind


def _dtype(reader: Reader, kind: Kind, cut: Cut) -> np.dtype:
    return np.dtype(kind.dtype or kind.make(Makers(reader, cut))(0).dtype)
