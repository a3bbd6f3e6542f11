"""The size of a cell on the ground, row by row."""

import math
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from topostore.crs import is_angular, unbound
from topostore.errors import InputError

Floats = NDArray[np.float64]

# Survey grids stay well within this scale error, and their users expect planar measures.
TOLERATED_DISTORTION = 0.02
# These stretch each row evenly, so rows describe them exactly. Names of PROJ's methods.
CYLINDRICAL = (
    "mercator",
    "popular visualisation",
    "equidistant cylindrical",
    "lambert cylindrical",
    "miller",
)


class CellSizes(NamedTuple):
    dx: Floats
    dy: Floats
    area: Floats


def cell_sizes(
    transform: Affine, crs: CRS | None, shape: tuple[int, int], notes: list[str]
) -> CellSizes:
    """Ground metres and square metres for each row, the two rows of the frame included."""
    if crs is None:
        sizes = _planar(transform, 1.0, shape[0])
    elif is_angular(crs):
        sizes = _geographic(transform, crs, shape, notes)
        notes.append(f"Cells are in degrees; sizes are measured on the ellipsoid of {crs.name}.")
    else:
        sizes = _projected(transform, crs, shape, notes)
    if abs(transform.determinant) < 0.99 * np.prod(_planar(transform, 1.0, 1)[:2]):
        notes.append("Cells are sheared, so slopes and diagonal lengths are approximate.")
    return CellSizes(*(np.pad(values, 1, mode="edge") for values in sizes))


def _planar(t: Affine, metres: float, rows: int) -> CellSizes:
    dx, dy = math.hypot(t.a, t.d) * metres, math.hypot(t.b, t.e) * metres
    area = abs(t.determinant) * metres**2
    return CellSizes(np.full(rows, dx), np.full(rows, dy), np.full(rows, area))


def _axes(crs: CRS) -> tuple[float, float]:
    """The semi-major axis and the squared eccentricity."""
    assert crs.ellipsoid is not None
    major = crs.ellipsoid.semi_major_metre
    return major, 1 - (crs.ellipsoid.semi_minor_metre / major) ** 2


def _geographic(t: Affine, crs: CRS, shape: tuple[int, int], notes: list[str]) -> CellSizes:
    rows = shape[0]
    radians = crs.axis_info[0].unit_conversion_factor
    centre = (t.f + t.e * (np.arange(rows) + 0.5)) * radians
    half = abs(t.e) * radians / 2
    if np.abs(centre).max() > math.pi / 2 + half / 2:
        raise InputError(
            f"The CRS, {crs.name}, is in degrees, but the DEM's y runs from "
            f"{t.f + t.e * rows:.10g} to {t.f:.10g}. Give its true CRS with --crs."
        )
    if t.b or t.d:
        notes.append("The grid is rotated, so each row takes the size of its middle cell.")
        return _middle_column(t, crs, shape)
    # A row centred on a pole ends there.
    beyond = np.maximum(np.abs(centre) + half - math.pi / 2, 0)
    centre, span = centre - np.sign(centre) * beyond / 2, 2 * half - beyond
    # Gauss-Legendre quadrature keeps its digits on tiny cells, where closed forms cancel.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    latitude = centre[:, None] + span[:, None] / 2 * nodes
    major, e2 = _axes(crs)
    w = np.sqrt(1 - e2 * np.sin(latitude) ** 2)
    meridian, parallel = major * (1 - e2) / w**3, major * np.cos(latitude) / w
    dy = meridian @ weights * span / 2
    area = (meridian * parallel) @ weights * span / 2 * abs(t.a) * radians
    return CellSizes(area / dy, dy, area)


def _projected(t: Affine, crs: CRS, shape: tuple[int, int], notes: list[str]) -> CellSizes:
    rows, cols = shape
    metres = crs.axis_info[0].unit_conversion_factor if crs.axis_info else 1.0
    nominal = _planar(t, metres, rows)
    if not crs.is_projected:
        return nominal
    sample = np.linspace(0, rows - 1, 9).round().astype(int)
    across = np.linspace(0, cols - 1, 9)
    measured = np.array(_measure(t, crs, *np.broadcast_arrays(sample[:, None], across)))
    distortion = _worst(measured / np.array(nominal)[:, sample, None])
    if distortion <= TOLERATED_DISTORTION and not _is_cylindrical(crs):
        return nominal
    true = _middle_column(t, crs, shape)
    if not (np.isfinite(true).all() and np.min(true) > 0):
        notes.append(
            f"The DEM reaches beyond where {crs.name} is defined, so its cell size is taken "
            "as it stands. If that CRS is wrong, give the true one with --crs."
        )
        return nominal
    notes.append(
        f"{crs.name} distorts sizes here by up to {distortion:.1%}; "
        "true ground sizes are used, row by row."
    )
    residual = max(
        _worst(measured / np.array(true)[:, sample, None]),
        _worst(measured[0] * measured[1] / measured[2]),
    )
    if residual > TOLERATED_DISTORTION:
        notes.append(
            f"Cells also change size or shape along a row, so lengths or areas may be off by "
            f"{residual:.0%}. For better, reproject the DEM to a local CRS."
        )
    return true


def _worst(ratios: Floats) -> float:
    known = ratios[np.isfinite(ratios)]
    return float(np.abs(known - 1).max()) if known.size else math.inf


def _is_cylindrical(crs: CRS) -> bool:
    projection = unbound(crs).coordinate_operation
    return projection is not None and projection.method_name.lower().startswith(CYLINDRICAL)


def _middle_column(t: Affine, crs: CRS, shape: tuple[int, int]) -> CellSizes:
    return _measure(t, crs, np.arange(shape[0]), np.full(shape[0], (shape[1] - 1) / 2))


def _measure(t: Affine, crs: CRS, row: NDArray, col: NDArray) -> CellSizes:
    """Sizes of the given cells, from the chords between their sides on the ellipsoid."""
    across = col[..., None] + np.array([0, 1, 0.5, 0.5])
    down = row[..., None] + np.array([0.5, 0.5, 0, 1])
    x, y = t.c + t.a * across + t.b * down, t.f + t.d * across + t.e * down
    assert crs.geodetic_crs is not None
    try:
        angles = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    except ProjError:
        angles = x * np.nan, y * np.nan
    lon, lat = np.array(angles) * crs.geodetic_crs.axis_info[0].unit_conversion_factor
    major, e2 = _axes(crs)
    with np.errstate(invalid="ignore"):
        normal = major / np.sqrt(1 - e2 * np.sin(lat) ** 2)
        ring = normal * np.cos(lat)
        xyz = np.stack([ring * np.cos(lon), ring * np.sin(lon), normal * (1 - e2) * np.sin(lat)])
    east, south = xyz[..., 1] - xyz[..., 0], xyz[..., 3] - xyz[..., 2]
    spans = (east, south, np.cross(east, south, axis=0))
    return CellSizes(*(np.linalg.norm(span, axis=0) for span in spans))
