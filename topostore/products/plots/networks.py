"""Thalwegs and ridges as lines that thicken with their area."""

from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from topostore.products.plots.frame import Window
from topostore.products.plots.style import area_text, rounded
from topostore.store.reading.by_window import Array
from topostore.store.reading.queries import Reader
from topostore.store.reading.trees import measured_lines
from topostore.tables.catalogue import CATALOGUE

_WIDTH_STEP = 0.1  # points
_LEAST_RANGE = 100  # of areas between the thinnest line and the thickest


class Pen(NamedTuple):
    table: str
    label: str
    thinnest: float
    thickest: float
    zorder: int


THALWEGS = Pen("thalweg", "Thalweg draining", 0.4, 2.4, 4)
RIDGES = Pen("ridge", "Ridge shedding onto", 0.3, 1.6, 2)


def draw_network(
    axes: Axes, reader: Reader, pen: Pen, window: Window, threshold: float, scale: float
) -> list[Artist]:
    """Draw the points whose area reaches `threshold`, `scale` times as thick. Returns a legend."""
    table = CATALOGUE[pen.table]
    lines, colour = measured_lines(reader, table, threshold, window.bounds), table.plot_colour
    if not len(lines):
        return []
    vertices, line = shapely.get_coordinates(lines[::-1], include_m=True, return_index=True)
    vertices[:, :2] = _smoothed(vertices[:, :2], line)
    vertices, line = _chained(vertices, line)
    area = vertices[:, 2]
    starts = np.flatnonzero((line[:-1] == line[1:]) & (area[:-1] >= threshold))
    if not len(starts):
        return []
    least, most = threshold or float(area[area > 0].min()), float(area[starts].max())

    def width(of: Array | float) -> Array:
        span = np.log(max(most / least, _LEAST_RANGE))
        part = (np.log(np.maximum(of, least) / least) / span) ** 1.5
        points = pen.thinnest + part * (pen.thickest - pen.thinnest)
        return scale * _WIDTH_STEP * np.round(points / _WIDTH_STEP)

    pieces, widths = _pieces(vertices[:, :2], starts, width(area[starts]))
    look = {"colors": colour, "capstyle": "round", "joinstyle": "round"}
    drawn = LineCollection(pieces, linewidths=widths, zorder=pen.zorder, **look)
    drawn.set_gid(f"{pen.table}s")
    axes.add_collection(drawn, autolim=False)
    samples = {least, *(max(rounded(size), least) for size in (np.sqrt(least * most), most))}
    return [
        Line2D([], [], c=colour, lw=width(size), label=f"{pen.label} {area_text(size)}")
        for size in sorted(samples)
    ]


def _smoothed(xy: Array, line: Array) -> Array:
    """Round off the stair steps of the grid. The ends of each line stay."""
    inner = 1 + np.flatnonzero(line[:-2] == line[2:])
    for _ in range(2):
        xy[inner] = (xy[inner - 1] + 2 * xy[inner] + xy[inner + 1]) / 4
    return xy


def _chained(vertices: Array, line: Array) -> tuple[Array, Array]:
    """Join each line to the next if that starts at its end, as a main stem's do by falling id."""
    is_last = np.diff(line, append=-1) != 0
    goes_on = is_last & np.append((vertices[:-1, :2] == vertices[1:, :2]).all(axis=1), False)
    is_end = is_last & ~goes_on
    return vertices[~goes_on], (np.cumsum(is_end) - is_end)[~goes_on]


def _pieces(xy: Array, starts: Array, widths: Array) -> tuple[list[Array], Array]:
    """Join the steps from `starts` that follow each other at one width."""
    first = np.flatnonzero(np.append(True, (np.diff(starts) != 1) | (np.diff(widths) != 0)))
    last = np.append(first[1:], len(starts)) - 1
    return [xy[a : b + 2] for a, b in zip(starts[first], starts[last], strict=True)], widths[first]
