"""The part of a terrain that is asked for, and the square windows in which it is worked out."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from topostore.errors import InputError
from topostore.grid import Grid, Layout
from topostore.grid.clip import beyond_area, clip_area, clip_window
from topostore.grid.memory import check_size
from topostore.kernels.compiled import Array
from topostore.store.reading.by_window import Window, tile_corners, whole
from topostore.store.reading.grid import stored_grid, window_grid
from topostore.store.reading.queries import Reader, map_crs
from topostore.tables.columns import TILE_SIZE
from topostore.vectors import VectorLike, is_file

SIDE = 1024
"""Of a window, in cells. It sets the memory that is needed, and no result."""
SMALLER_CLIP = "Give a smaller --clip"


def empty_clip(reader: Reader) -> InputError:
    name = reader.terrain.name
    return InputError(f"--clip holds no cell of {name!r}. Check its place and its CRS.")


@dataclass(frozen=True)
class Cut:
    grid: Window
    """The whole terrain."""
    grid_transform: Affine
    box: Window
    """What is asked for."""
    area: BaseGeometry | None = None
    """The clip's polygons, in the terrain's CRS."""
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    """The clip's, which no result may replace."""

    @classmethod
    def of(cls, reader: Reader, clip: VectorLike | None) -> "Cut":
        terrain, grid = reader.terrain, whole(reader)
        transform, notes = Affine(*terrain.transform), list[str]()
        if clip is None:
            return cls(grid, transform, grid)
        layout = Layout(terrain.name, grid.shape, transform, map_crs(terrain.crs), (), ())
        area = clip_area(clip, layout, notes)
        box = Window(*(range(part.start, part.stop) for part in clip_window(area, layout)))
        return cls(grid, transform, box, area, tuple(notes), (str(clip),) if is_file(clip) else ())

    @property
    def transform(self) -> Affine:
        return self.box.placed(self.grid_transform)

    def beyond(self, window: Window) -> Array:
        """Which of its cells lie outside the clip."""
        if self.area is None:
            return np.zeros(window.shape, bool)
        return beyond_area(self.area, window.shape, window.placed(self.grid_transform))

    def read_grid(self, reader: Reader, bytes_per_cell: float) -> Grid:
        """The heights that are asked for, if work of this size on them fits in memory."""
        name = reader.terrain.name
        if self.area is None:
            check_size(name, self.box.shape, bytes_per_cell, "Take a part with --clip")
            return stored_grid(reader.connection, reader.terrain, bytes_per_cell)
        check_size(f"That part of {name}", self.box.shape, bytes_per_cell, SMALLER_CLIP)
        grid = window_grid(reader, self.box, self.beyond(self.box))
        if not grid.cell_count:
            raise empty_clip(reader)
        return replace(grid, files=grid.files + self.files)

    def windows_of(self, row: Array, column: Array) -> Array:
        """The number of each cell's window. They start at the box's corner, and cover the grid."""
        down, across = (row - self._origin[0]) // SIDE, (column - self._origin[1]) // SIDE
        return down * self._across + across

    def window(self, number: int) -> Window:
        starts = np.array(divmod(number, self._across)) * SIDE + self._origin
        return Window(*(range(at, at + SIDE) for at in starts.tolist())).cut_to(self.grid)

    def filled_windows(self, reader: Reader) -> list[int]:
        """Those that have a tile of data and meet what is asked for, in reading order."""
        numbers, (top, left) = set(), tile_corners(reader)
        step = min(SIDE, TILE_SIZE - 1)
        offsets = [*range(0, TILE_SIZE - 1, step), TILE_SIZE - 1]
        for row in (np.minimum(top + down, self.grid.rows[-1]) for down in offsets):
            for column in (np.minimum(left + east, self.grid.columns[-1]) for east in offsets):
                numbers.update(np.unique(self.windows_of(row, column)).tolist())
        return [number for number in sorted(numbers) if self._is_asked(self.window(number))]

    def _is_asked(self, window: Window) -> bool:
        height, width = (part := window.cut_to(self.box)).shape
        if self.area is None or not height * width:
            return height * width > 0
        place = part.placed(self.grid_transform)
        corners = [place @ at for at in ((0, 0), (width, 0), (width, height), (0, height))]
        return self.area.intersects(shapely.Polygon(corners))

    @property
    def _origin(self) -> tuple[int, ...]:
        return tuple(-(-part.start % SIDE) for part in self.box)

    @property
    def _across(self) -> int:
        return len(self.grid.columns) // SIDE + 2
