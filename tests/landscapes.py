"""Small made-up DEMs."""

import numpy as np
from affine import Affine
from scipy.ndimage import gaussian_filter

from topostore.grid import ReadOptions, grid_from_array

UTM = "EPSG:32633"


def placed(rows, dx=10.0, dy=10.0):
    return Affine(dx, 0, 500_000, 0, -dy, 5_000_000 + rows * dy)


def random_heights(seed, shape=None):
    """By turns rough, smooth, full of ties and terraced; every third has ragged nodata."""
    rng = np.random.default_rng(seed)
    shape = shape or tuple(rng.integers(12, 28, 2))
    z = rng.normal(size=shape)
    if seed % 2:
        z = 4 * gaussian_filter(z, 1.5) + 0.05 * np.arange(shape[1])
    if seed % 4 >= 2:
        z = np.round(z * 2)
    if seed % 3 == 2:
        z[gaussian_filter(rng.normal(size=shape), 0.8) > 0.4] = np.nan
    return z + 100


def random_cell(seed):
    return (10.0, 30.0) if seed % 5 == 4 else (10.0, 10.0)


def random_grid(seed, shape=None):
    z = random_heights(seed, shape)
    options = ReadOptions(holes="barrier" if seed % 6 == 5 else "outlet")
    return grid_from_array(z, placed(len(z), *random_cell(seed)), UTM, options)


def with_rasters(terrain):
    """Attach `rain` and the classes of `cover`."""
    noise = np.random.default_rng(0).random((terrain.height, terrain.width))
    terrain.attach(noise, "rain")
    terrain.attach((noise * 4).astype(int), "cover", classes=True)
    return terrain
