"""The measures by which Moretti and Orlandini (2018, 3.4 and 3.5) judge a coarse DEM."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import shapely
from affine import Affine

from topostore.extraction.drainage import drain
from topostore.grid import Grid, grid_from_array
from topostore.grid.outside import with_closed_edge
from topostore.kernels.coarsening import Axis, highest
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow, label_upstream
from topostore.kernels.horton import Streams, horton_streams
from topostore.kernels.lattice import NONE, OUTLET
from topostore.options import Edges
from topostore.rasters.routing import DIRECTION_BIT

# The paper's synthetic valley has 1 km cells, and channels that begin at 5 km².
CHANNEL_HEAD_CELLS = 5
ENTROPY_BIN = 30
MIN_ENTROPY_BINS = 20


@dataclass(frozen=True)
class Hydrography:
    grid: Grid
    filled: Array
    flow: Flow
    streams: Streams

    @classmethod
    def of(cls, grid: Grid) -> Self:
        drainage = drain(grid)
        direction = drainage.flow.direction
        streams = horton_streams(direction, DIRECTION_BIT[direction])
        return cls(grid, drainage.filled(grid), drainage.flow, streams)


class Errors(NamedTuple):
    """Metres."""

    mean: float
    mean_absolute: float
    root_mean_square: float

    @classmethod
    def of(cls, errors: Array) -> Self:
        errors = errors[errors == errors]
        if not errors.size:
            return cls(math.nan, math.nan, math.nan)
        return cls(float(errors.mean()), float(abs(errors).mean()), math.sqrt((errors**2).mean()))


@dataclass(frozen=True)
class CoarseMeasures:
    """The measures of one coarse DEM, after its own depressions are filled. Errors are in m."""

    cells: int
    altered_cells: int
    out_of_range_cells: int
    """Raised above every fine cell within them."""
    height_error: Errors
    """ME, MAE and RMSE against the hydrography-driven heights before filling."""
    entropy: float
    main_stream_entropy: float
    plan_distance: Errors
    """MPD, MAPD and RMSPD from the fine main stream; positive to its right."""
    elevation_drop: Errors
    """MED, MAED and RMSED; positive above it."""


@dataclass(frozen=True)
class CoarseningReport:
    """How well each method of coarsening keeps a DEM's valleys."""

    entropy_bin: float
    """Δ in metres: the paper's 30, or less on low relief."""
    fine_entropy: float
    fine_main_stream_entropy: float
    methods: dict[str, CoarseMeasures]


def entropy(heights: Array, width: float) -> float:
    """The differential entropy of heights, from bins `width` wide (equation 11)."""
    heights = heights[heights == heights]
    if not heights.size:
        return math.nan
    counts = np.bincount(((heights - heights.min()) / width).astype(np.int32))
    shares = counts[counts > 0] / heights.size
    return float(-shares @ np.log(shares) + math.log(width))


def compare(
    fine: Hydrography, rows: Axis, cols: Axis, heights: dict[str, Array], edges: Edges = "open"
) -> CoarseningReport:
    """Measure each of `heights`, of which "hydrography" is the target."""
    relief = float(np.nanmax(fine.filled) - np.nanmin(fine.filled))
    width = min(ENTROPY_BIN, relief / MIN_ENTROPY_BINS) or 1
    stream = _main_stream(fine, CHANNEL_HEAD_CELLS * rows.ratio * cols.ratio)
    reference = _points(fine.grid, fine.filled, stream)
    ceiling = highest(fine.filled, rows, cols)
    dx, dy = fine.grid.unit_size
    transform = Affine.scale(dx * cols.ratio, -dy * rows.ratio)

    row, col = np.nonzero(fine.grid.edge[1:-1, 1:-1])
    outlets = (row // rows.ratio).astype(int), (col // cols.ratio).astype(int)

    def measure(coarse: Array) -> CoarseMeasures:
        filled, path = _fill_and_follow(
            coarse, transform, reference, outlets if edges == "closed" else None
        )
        distance, drop = _offsets(path, reference)
        return CoarseMeasures(
            cells=int((coarse == coarse).sum()),
            altered_cells=int((filled > coarse).sum()),
            out_of_range_cells=int((filled > ceiling).sum()),
            height_error=Errors.of(filled - heights["hydrography"]),
            entropy=entropy(filled, width),
            main_stream_entropy=entropy(path[:, 2], width),
            plan_distance=Errors.of(distance),
            elevation_drop=Errors.of(drop),
        )

    methods = {name: measure(coarse) for name, coarse in heights.items()}
    return CoarseningReport(
        width, entropy(fine.filled, width), entropy(reference[:, 2], width), methods
    )


def _main_stream(fine: Hydrography, head_cells: float) -> Array:
    """The Horton stream of the largest basin, below its channel head."""
    count = fine.streams.cell_count.ravel()
    mouth = int(np.argmax(count * (fine.streams.order.ravel() > 0)))
    cells = fine.streams.upstream(mouth)
    return cells[count[cells] >= min(head_cells, count[mouth])]


def _points(grid: Grid, z: Array, cells: Array) -> Array:
    """Rows of x, y and z in metres from the north-west corner."""
    row, col = np.divmod(cells, z.shape[1])
    dx, dy = grid.unit_size
    return np.column_stack(((col - 0.5) * dx, (0.5 - row) * dy, z.ravel()[cells]))


def _fill_and_follow(
    coarse: Array, transform: Affine, reference: Array, outlets: tuple[Array, Array] | None
) -> tuple[Array, Array]:
    """The filled heights, and the points of the coarse stream that stands for the reference.

    `outlets` are the rows and columns by which water leaves, if it may not leave anywhere.
    """
    if np.isnan(coarse).all():
        return coarse, np.empty((0, 3))
    grid = grid_from_array(coarse, transform)
    if outlets is not None:
        kept = (outlets[0] + 1) * grid.z.shape[1] + outlets[1] + 1
        grid = with_closed_edge(grid, kept)
    drainage = drain(grid)
    filled = drainage.filled(grid)
    row = np.minimum(reference[:, 1] // transform.e, coarse.shape[0] - 1).astype(int)
    col = np.minimum(reference[:, 0] // transform.a, coarse.shape[1] - 1).astype(int)
    under = np.ravel_multi_index((row + 1, col + 1), filled.shape)[~np.isnan(coarse[row, col])]
    return filled[1:-1, 1:-1], _points(grid, filled, _path_from(drainage.flow, under))


def _path_from(flow: Flow, heads: Array) -> Array:
    """The path from the first of `heads` that drains to the outlet that most of them drain to."""
    outlets = np.flatnonzero(flow.direction == OUTLET)
    outlet = label_upstream(flow, outlets, np.arange(len(outlets)), NONE).ravel()[heads]
    cells, below = [], heads[outlet == np.bincount(outlet, minlength=1).argmax()][:1]
    while len(below) and below[0] != NONE:
        cells.append(below[0])
        below = flow.receivers(below)
    return np.array(cells, int)


def _offsets(path: Array, reference: Array) -> tuple[Array, Array]:
    """From each point of `path` to the closest on `reference`: signed distance, and drop."""
    ends = np.stack((reference[:-1], reference[1:]), axis=1)
    if not len(ends) or not len(path):
        return np.empty(0), np.empty(0)
    points, segments = shapely.points(path[:, :2]), shapely.linestrings(ends[..., :2])
    nearest = shapely.STRtree(segments).nearest(points)
    along = shapely.line_locate_point(segments[nearest], points, normalized=True)
    start, step = ends[nearest, 0], ends[nearest, 1] - ends[nearest, 0]
    offset = path - (start + along[:, None] * step)
    is_left = step[:, 0] * offset[:, 1] - step[:, 1] * offset[:, 0] > 0
    return np.where(is_left, -1, 1) * np.hypot(offset[:, 0], offset[:, 1]), offset[:, 2]
