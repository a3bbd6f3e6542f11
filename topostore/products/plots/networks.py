"""Thalwegs and ridges as lines that thicken with their area."""

from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from psycopg.sql import SQL, Identifier

from topostore.kernels.compiled import Array
from topostore.products.plots.frame import Window
from topostore.products.plots.style import RIDGE, THALWEG, area_text, rounded
from topostore.store.reading.queries import Reader

_WIDTH_STEP = 0.1  # points
_LEAST_RANGE = 100  # of areas between the thinnest line and the thickest

_LINKS = """
SELECT ST_AsBinary(geom) FROM topo.{table}
WHERE terrain_id = %s AND {area} >= %s AND geom && ST_MakeEnvelope(%s, %s, %s, %s, %s) ORDER BY id
"""


class Network(NamedTuple):
    table: str
    area: str
    """The column whose value along a line is its M."""
    label: str
    colour: str
    thinnest: float
    thickest: float
    zorder: int


THALWEGS = Network("thalweg", "drainage_area", "Thalweg draining", THALWEG, 0.4, 2.4, 4)
RIDGES = Network("ridge", "dispersal_area", "Ridge shedding onto", RIDGE, 0.3, 1.6, 2)


def draw_network(
    axes: Axes, reader: Reader, network: Network, window: Window, threshold: float, scale: float
) -> list[Artist]:
    """Draw the points whose area reaches `threshold`, `scale` times as thick. Returns a legend."""
    terrain = reader.terrain
    query = SQL(_LINKS).format(table=Identifier(network.table), area=Identifier(network.area))
    rows = reader.connection.execute(
        query, [terrain.id, threshold, *window.bounds, terrain.srid], binary=True
    )
    lines = shapely.from_wkb(np.array([wkb for (wkb,) in rows], object))
    vertices, line = shapely.get_coordinates(lines, include_m=True, return_index=True)
    area = vertices[:, 2]
    starts = np.flatnonzero((line[:-1] == line[1:]) & (area[:-1] >= threshold))
    if not len(starts):
        return []
    least, most = threshold or float(area[area > 0].min()), float(area[starts].max())

    def width(of: Array | float) -> Array:
        span = np.log(max(most / least, _LEAST_RANGE))
        part = (np.log(np.maximum(of, least) / least) / span) ** 1.5
        points = network.thinnest + part * (network.thickest - network.thinnest)
        return scale * _WIDTH_STEP * np.round(points / _WIDTH_STEP)

    pieces, widths = _pieces(_smoothed(vertices[:, :2], line), starts, width(area[starts]))
    look = {"colors": network.colour, "capstyle": "round", "joinstyle": "round"}
    drawn = LineCollection(pieces, linewidths=widths, zorder=network.zorder, **look)
    drawn.set_gid(f"{network.table}s")
    axes.add_collection(drawn, autolim=False)
    samples = {least, *(max(rounded(size), least) for size in (np.sqrt(least * most), most))}
    return [
        Line2D([], [], c=network.colour, lw=width(size), label=f"{network.label} {area_text(size)}")
        for size in sorted(samples)
    ]


def _smoothed(xy: Array, line: Array) -> Array:
    """Round off the stair steps of the grid. The ends of each line stay."""
    inner = 1 + np.flatnonzero(line[:-2] == line[2:])
    for _ in range(2):
        xy[inner] = (xy[inner - 1] + 2 * xy[inner] + xy[inner + 1]) / 4
    return xy


def _pieces(xy: Array, starts: Array, widths: Array) -> tuple[list[Array], Array]:
    """Join the steps from `starts` that follow each other at one width."""
    first = np.flatnonzero(np.append(True, (np.diff(starts) != 1) | (np.diff(widths) != 0)))
    last = np.append(first[1:], len(starts)) - 1
    return [xy[a : b + 2] for a, b in zip(starts[first], starts[last], strict=True)], widths[first]
