"""The shaded relief under a plot's map."""

import math
from typing import NamedTuple

import numpy as np
from affine import Affine
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.transforms import Affine2D

from topostore.products.plots.frame import Window, no_cell_in_bounds
from topostore.products.shading import TINTS, brightness, exaggeration, slopes
from topostore.store.reading.by_window import Array, row_sizes
from topostore.store.reading.overview import coarse_heights
from topostore.store.reading.queries import Reader

_TINTS = LinearSegmentedColormap.from_list("heights", TINTS)
_BLOCKY_BELOW = 80  # cells across


class Relief(NamedTuple):
    z: Array
    place: Affine
    data_area: float
    """Of the cells with data, m²."""


def read_relief(reader: Reader, window: Window, pixels: float) -> Relief:
    """The window's heights, at the step that gives about so many along its longer side."""
    spans = window.rows, window.columns
    step = 2 ** max(0, round(math.log2(max(part.stop - part.start for part in spans) / pixels)))
    rows, columns = (range(part.start // step, -(-part.stop // step)) for part in spans)
    z = coarse_heights(reader.connection, reader.terrain, step, rows, columns)
    if not (cells := np.count_nonzero(z == z, axis=1)).any():
        raise no_cell_in_bounds(reader)
    area = float(cells @ row_sizes(reader)[2, np.array(rows) * step]) * step**2
    place = Affine(*reader.terrain.transform) @ Affine.scale(step)
    place @= Affine.translation(columns.start, rows.start)
    return Relief(z, place, min(area, reader.terrain.area))


def draw_relief(axes: Axes, relief: Relief, window: Window) -> ScalarMappable:
    """Lit from the map's north-west. Returns the tints, for a colour bar."""
    z, place, _ = relief
    low, high = float(np.nanmin(z)), float(np.nanmax(z))
    tints = ScalarMappable(Normalize(low, high if high > low else low + 1), _TINTS)

    colours = tints.to_rgba(np.nan_to_num(z, nan=low), bytes=True)
    colours[..., :3] = colours[..., :3] * _brightness(z, place, window)[..., None]
    colours[np.isnan(z)] = (255, 255, 255, 0)
    image = axes.imshow(
        colours,
        origin="upper",
        extent=(0, z.shape[1], z.shape[0], 0),
        interpolation="nearest" if max(z.shape) < _BLOCKY_BELOW else "bilinear",
    )
    image.set_transform(Affine2D(np.array(place).reshape(3, 3)) + axes.transData)
    return tints


def _brightness(z: Array, place: Affine, window: Window) -> Array:
    rises = slopes(z, ~(Affine.scale(window.x_metres, window.y_metres) @ place))
    return brightness(rises, exaggeration(rises))
