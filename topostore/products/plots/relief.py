"""The shaded relief under a plot's map."""

import numpy as np
from affine import Affine
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.transforms import Affine2D

from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.products.plots.frame import Window
from topostore.products.shading import TINTS, brightness, exaggeration, slopes

_TINTS = LinearSegmentedColormap.from_list("heights", TINTS)
_BLOCKY_BELOW = 80  # cells across


def draw_relief(axes: Axes, grid: Grid, window: Window, pixels: float) -> ScalarMappable:
    """Lit from the map's north-west. Returns the tints, for a colour bar."""
    z = grid.heights[window.rows, window.columns]
    step = max(1, round(max(z.shape) / pixels))
    z = _block_means(z, step)
    place = grid.transform @ Affine.translation(window.columns.start, window.rows.start)
    place @= Affine.scale(step)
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


def _block_means(z: Array, step: int) -> Array:
    if step == 1:
        return z

    def sums(values: Array) -> Array:
        rows = np.array([values[top : top + step].sum(axis=0) for top in range(0, len(z), step)])
        return np.add.reduceat(rows, np.arange(0, z.shape[1], step), axis=1)

    has_data = ~np.isnan(z)
    with np.errstate(invalid="ignore"):
        return sums(np.where(has_data, z, 0)) / sums(has_data)


def _brightness(z: Array, place: Affine, window: Window) -> Array:
    rises = slopes(z, ~(Affine.scale(window.x_metres, window.y_metres) @ place))
    return brightness(rises, exaggeration(rises))
