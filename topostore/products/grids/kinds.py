"""What each kind of raster holds. A maker gives a function from a window's number to its cells."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from topostore.extraction.tiles import DIRECTION_CODES
from topostore.kernels.catchments import step_lengths
from topostore.kernels.compiled import Array
from topostore.kernels.folds import FIRST, GREATEST, SUM, slopes
from topostore.kernels.lattice import CULVERT, NONE
from topostore.products.grids.cuts import Cut
from topostore.products.grids.routes import Piece, Routes
from topostore.store.reading import by_window
from topostore.store.reading.attached import attached_window, find_attached
from topostore.store.reading.queries import Reader
from topostore.store.reading.rasters import read_window
from topostore.store.terrains import terrain_info

LEAST_SLOPE = 0.001
"""The wetness index takes level ground to have this slope."""

Cells = Callable[[int], Array]
"""No data is NaN, or masked."""


class Makers:
    def __init__(self, reader: Reader, cut: Cut, min_area: float | None = None) -> None:
        self.reader, self.cut, self.min_area = reader, cut, min_area
        self.asked = cut.filled_windows(reader)
        self.routes = Routes(reader, cut, self.asked)

    def heights(self) -> Cells:
        return lambda number: self._stored("height_tile", number)

    def direction(self) -> Cells:
        def codes(number: int) -> Array:
            stored = self._stored("direction_tile", number)
            return stored * (stored != DIRECTION_CODES[CULVERT])  # No other program knows that one.

        return codes

    def attached(self, name: str) -> Cells:
        connection, terrain = self.reader.connection, self.reader.terrain
        raster = find_attached(connection, terrain, name)

        def values(number: int) -> Array:
            cells = attached_window(connection, terrain, raster, *self.cut.window(number))
            return np.ma.masked_where(self.has_no_data(number), cells)

        return values

    def drainage_area(self) -> Cells:
        areas = self.sizes[2]
        unit = areas[len(areas) // 2]  # In these units, sums are exact on a projected grid.

        def weights(piece: Piece) -> Array:
            return piece.has_data * (areas[piece.window.rows] / unit)[:, None]

        gathered = self.routes.gathered(weights)
        return lambda number: gathered(number) * unit

    def basin(self) -> Cells:
        def mouths(piece: Piece) -> Array:
            cells = by_window.stream_cells(self.reader, piece.window, self.min_area)
            chosen = cells.is_last & (
                cells.ends_river if self.min_area is None else cells.ends_reach
            )
            return piece.window.marked(
                cells.row[chosen], cells.column[chosen], cells.link_id[chosen]
            )

        return self._labels(mouths)

    def strahler(self) -> Cells:
        def orders(number: int) -> Array:
            window = self.cut.window(number)
            cells = by_window.stream_cells(self.reader, window, self.min_area)
            marks = np.nan_to_num(window.marked(cells.row, cells.column, cells.strahler))
            return np.ma.masked_array(marks, self.has_no_data(number))

        return orders

    def hand(self) -> Cells:
        if self.reader.terrain.options.get("sinks"):
            terrain_info(self.reader.connection, self.reader.terrain.name, "depressions")

        def heights(piece: Piece) -> Array:
            """A filled height is the greatest on the way down, and all below a stream is stream."""
            window = piece.window
            z = by_window.working_heights(self.reader, window)
            z = np.fmax(z, by_window.sink_levels(self.reader, window))
            cells = by_window.stream_cells(self.reader, window, self.min_area)
            return np.dstack((z, z * window.marked(cells.row, cells.column, 1)))

        filled = self.routes.inherited(heights, GREATEST)
        return lambda number: np.subtract(*np.moveaxis(filled(number), -1, 0))

    def slope(self) -> Cells:
        def steepness(number: int) -> Array:
            # A second ring keeps the rules for the grid's edge away from a window's rim.
            window = self.cut.window(number)
            wider = window.grown(2).cut_to(self.cut.grid.grown(1))
            z = by_window.working_heights(self.reader, wider).astype(np.float64)
            dx, dy, _ = self.sizes.take(wider.rows, axis=1, mode="clip")
            return slopes(z, dx, dy)[window.within(wider)]

        return steepness

    def wetness(self) -> Cells:
        area, slope = self.drainage_area(), self.slope()

        def index(number: int) -> Array:
            width = np.sqrt(self.sizes[2, self.cut.window(number).rows])[:, None]
            return np.log(area(number) / width / np.maximum(slope(number), LEAST_SLOPE))

        return index

    def flow_length(self) -> Cells:
        width = self.reader.terrain.width

        def steps(piece: Piece) -> Array:
            keys = np.add.outer(np.array(piece.window.rows) * width, piece.window.columns).ravel()
            targets = np.where(piece.below == NONE, NONE, keys[piece.below])
            targets[piece.leaving.cell] = piece.leaving.target
            return step_lengths(keys, targets, width, *self.sizes[:2])

        lengths = self.routes.inherited(steps, SUM)
        return lambda number: lengths(number)[..., 0]

    def pit_basin(self, *, outermost: bool = False) -> Cells:
        def mouths(piece: Piece) -> Array:
            row, column, leaf_id, outermost_id = by_window.pit_mouths(self.reader, piece.window)
            return piece.window.marked(row, column, outermost_id if outermost else leaf_id)

        return self._labels(mouths)

    def fill_depth(self) -> Cells:
        owners = self.pit_basin(outermost=True)
        return lambda number: self._depths(number, owners(number))

    def depression(self) -> Cells:
        owners = self.pit_basin(outermost=True)
        return lambda number: (ids := owners(number)) * (self._depths(number, ids) > 0)

    @cached_property
    def sizes(self) -> Array:
        return by_window.row_sizes(self.reader)

    def _labels(self, mouths: Callable[[Piece], Array]) -> Cells:
        """That of the first mouth on each cell's way down; 0 if it meets none."""

        def marks(piece: Piece) -> Array:
            own = mouths(piece).ravel()
            is_end = piece.below == NONE
            is_end[piece.leaving.cell] = False
            own[is_end & np.isnan(own)] = 0
            return own

        labels = self.routes.inherited(marks, FIRST)
        return lambda number: labels(number)[..., 0]

    def _depths(self, number: int, owners: Array) -> Array:
        ids = np.unique(owners[owners > 0]).astype(np.int64)
        levels = np.append(-np.inf, by_window.spill_levels(self.reader, ids))
        level = levels[np.searchsorted(ids, np.nan_to_num(owners), "right")]
        return np.maximum(
            level - by_window.working_heights(self.reader, self.cut.window(number)), 0
        )

    def has_no_data(self, number: int) -> Array:
        return np.ma.getmaskarray(self._stored("direction_tile", number))

    def _stored(self, table: str, number: int) -> Array:
        window = self.cut.window(number)
        return read_window(self.reader.connection, self.reader.terrain, table, *window)


class Kind(NamedTuple):
    make: Callable[[Makers], Cells]
    description: str
    dtype: str | None = None
    """None keeps the stored one."""
    unit: str | None = None
    layer: str = ""
    """Those of the thalwegs take a threshold."""


KINDS = {
    "heights": Kind(Makers.heights, "height", None, "m"),
    "direction": Kind(Makers.direction, "ESRI D8", "u1"),
    "drainage-area": Kind(Makers.drainage_area, "drainage area", "f8", "m2"),
    "basin": Kind(Makers.basin, "thalweg id", "i4", layer="thalwegs"),
    "strahler": Kind(Makers.strahler, "Strahler order", "u1", layer="thalwegs"),
    "hand": Kind(Makers.hand, "height above drainage", "f4", "m", "thalwegs"),
    "slope": Kind(Makers.slope, "slope", "f4", "m/m"),
    "wetness": Kind(Makers.wetness, "topographic wetness index", "f4"),
    "flow-length": Kind(Makers.flow_length, "distance to the outlet", "f8", "m"),
    "fill-depth": Kind(Makers.fill_depth, "depth of fill", "f4", "m", "depressions"),
    "depression": Kind(Makers.depression, "outermost depression id", "i4", layer="depressions"),
    "pit-basin": Kind(Makers.pit_basin, "leaf depression id", "i4", layer="depressions"),
}
