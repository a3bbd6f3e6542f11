"""Keeping the cells whose centres lie in a polygon."""

import math

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import geometry_mask
from shapely.affinity import affine_transform, translate
from shapely.geometry.base import BaseGeometry

from topostore.errors import InputError
from topostore.grid.layout import Layout, in_degrees
from topostore.grid.source_raster import Window
from topostore.kernels.passes import erase
from topostore.vectors import VectorLike, is_file, read_features
from topostore.vectors.objects import source_name

# GDAL gives a centre that lies exactly on a shared border to both polygons. This gives it to one.
NUDGE = Affine.translation(1e-6, 0.618e-6)


def clip_area(clip: VectorLike, layout: Layout, notes: list[str]) -> BaseGeometry:
    """The polygons as one valid geometry in the DEM's CRS, cut to its extent."""
    if isinstance(clip, BaseGeometry) and not shapely.get_srid(clip):
        name, shapes = "The clip", [clip]
    else:
        features = read_features(clip, layout.crs, kind="polygon")
        name = source_name(clip) if is_file(clip) else "The clip"
        shapes = list(features.geometries)
        notes.extend(features.notes)
    parts = shapely.get_parts(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    area = shapely.union_all(parts[shapely.area(parts) > 0])
    if area.is_empty:
        raise InputError(f"{name} has no area. Give --clip polygons.")
    shifts = (-360, 0, 360) if in_degrees(layout.crs) else (0,)
    extent = shapely.box(*layout.bounds)
    pieces = shapely.get_parts([translate(area, shift) & extent for shift in shifts])
    inside = shapely.union_all(pieces[shapely.area(pieces) > 0])
    if inside.is_empty:
        raise InputError(
            f"{name} spans {_span(area.bounds)}, and misses the DEM, which spans "
            f"{_span(layout.bounds)}. Check the CRS of both."
        )
    return inside


def _span(bounds: tuple[float, ...]) -> str:
    return "x {0:.8g} to {2:.8g}, y {1:.8g} to {3:.8g}".format(*bounds)


def clip_window(area: BaseGeometry, layout: Layout) -> Window:
    """The rows and columns whose centres the area's bounds cover; at least one of each."""
    left, top, right, bottom = affine_transform(area, (~layout.transform).to_shapely()).bounds

    def span(low: float, high: float, length: int) -> slice:
        start = min(max(math.ceil(low - 0.5 - NUDGE.c), 0), length - 1)
        return slice(start, min(max(math.floor(high + 0.5), start + 1), length))

    return span(top, bottom, layout.shape[0]), span(left, right, layout.shape[1])


def mask_beyond(z: NDArray[np.floating], area: BaseGeometry, layout: Layout) -> None:
    def is_beyond(window: NDArray[np.floating], top: int, left: int) -> NDArray[np.bool_]:
        corner = Affine.translation(left - 1, top - 1)
        return beyond_area(area, (window.shape[0], window.shape[1]), layout.transform @ corner)

    erase(z, is_beyond)


def beyond_area(area: BaseGeometry, shape: tuple[int, int], transform: Affine) -> NDArray[np.bool_]:
    return geometry_mask([area], shape, transform @ NUDGE)
