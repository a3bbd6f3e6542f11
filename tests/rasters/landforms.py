"""Smooth surfaces whose basins are known exactly, and the synthetic valley of the 2018 paper."""

import numpy as np
import shapely
from affine import Affine

from topostore.grid import grid_from_array

HALF_WIDTH = 100
AZIMUTHS = np.radians(np.arange(2.5, 45, 5))


def _grid(height):
    """201 × 201 cells of 1 m around the origin."""
    centres = np.arange(-HALF_WIDTH, HALF_WIDTH + 1.0)
    corner = HALF_WIDTH + 0.5
    z = height(*np.meshgrid(centres, centres[::-1]))
    return grid_from_array(z, Affine(1, 0, -corner, 0, -1, corner))


def _chord(azimuth, radius, half_length):
    along = np.array([np.cos(azimuth), np.sin(azimuth)])
    across = np.array([-along[1], along[0]]) * half_length
    return radius * along - across, radius * along + across


def plane(azimuth):
    """A grid, a draining segment, and the true basin of that segment."""
    down = np.array([np.cos(azimuth), np.sin(azimuth)])
    left, right = _chord(azimuth, 50.3, 10)
    strip = shapely.Polygon([left, right, right - 400 * down, left - 400 * down])
    return _grid(lambda x, y: -0.1 * (x * down[0] + y * down[1])), (left, right), strip


def cone(azimuth):
    left, right = _chord(azimuth, 80.3, 15)
    sector = shapely.Polygon([left, right, (0, 0)])
    return _grid(lambda x, y: -0.1 * np.hypot(x, y)), (left, right), sector


def bowl(azimuth):
    """It drains through a hole in its middle."""
    left, right = _chord(azimuth, 30.3, 6)
    sector = shapely.Polygon([left, right, 10 * right, 10 * left])
    grid = _grid(lambda x, y: np.where(np.hypot(x, y) < 3, np.nan, 0.001 * (x * x + y * y)))
    return grid, (left, right), sector


def valley_and_canyon(cell_size, plateau_height=400):
    """A wide valley that drains south through a winding canyon (Moretti and Orlandini 2018, 3.1).

    The thalweg's bend, the plateau's height and its joint with the parabola are our reading.
    """
    x = np.arange(-6500 + cell_size / 2, 6500, cell_size)
    y = np.arange(20000 - cell_size / 2, 0, -cell_size)[:, None]
    thalweg_x = np.where(y < 10000, 2000 * (np.sin((13000 - y) / 3000 * np.pi / 2) - 1), 0)
    from_top = np.maximum(19995 - y, 10)
    narrowness = np.where(y > 15000, 0.8409 * from_top**-1.25, 2.7417e-42 * from_top**9.9658)
    narrowness = np.where(y < 10000, 0.02, narrowness)

    # The plateau, 10·d^0.4, joins the parabola where both have the same height and slope.
    off, rim = abs(x - thalweg_x), np.sqrt(plateau_height / narrowness)
    joint = (narrowness * plateau_height / 4) ** (-5 / 6)
    plateau = plateau_height + 10 * ((np.maximum(off - rim, 0) + joint) ** 0.4 - joint**0.4)
    z = 0.0017 * y + np.where(off <= rim, narrowness * off**2, plateau)
    return grid_from_array(z, Affine(cell_size, 0, -6500, 0, -cell_size, 20000))
