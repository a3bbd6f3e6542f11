"""The map of a terrain, and that of one basin."""

from typing import Any

import numpy as np
import shapely
from affine import Affine
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from topostore.products.plots.frame import Window, draw_frame, move_scale_bar_off, window_on
from topostore.products.plots.networks import RIDGES, THALWEGS, draw_network
from topostore.products.plots.options import MAP_LAYERS, PlotOptions
from topostore.products.plots.outlets import chosen_basin
from topostore.products.plots.page import Page
from topostore.products.plots.relief import draw_relief, read_relief
from topostore.products.plots.style import INK, area_text, rounded
from topostore.products.plots.waters import draw_flood, draw_lakes, draw_saddles, polygon_patch
from topostore.store.reading.queries import Reader, map_crs
from topostore.store.terrains import terrain_info
from topostore.tables.catalogue import CATALOGUE

# The default thresholds, as square inches of paper.
_THALWEG_SOURCE, _RIDGE_SOURCE, _SMALLEST_LAKE = 0.04, 0.08, 0.002
_BASIN_MARGIN = 0.06
_LEGEND_COLUMN_INCHES, _LEGEND_ROW_INCHES = 2.1, 0.16
_TITLE_AND_LABEL_INCHES = 0.9


def draw_map(page: Page, reader: Reader, options: PlotOptions) -> str:
    layers = chosen_layers(reader, options, ("thalwegs", "ridges", "lakes", "saddles"))
    window = window_on(reader, options.bounds and tuple(options.bounds))  # type: ignore[arg-type]
    _, legend = draw_terrain(page, reader, window, layers, options)
    draw_legend(page, legend)
    return reader.terrain.name


def draw_basin(page: Page, reader: Reader, options: PlotOptions) -> str:
    layers = chosen_layers(reader, options, ("thalwegs", "lakes"))
    basin = chosen_basin(reader, options)
    if basin is None:
        page.say_instead("No thalweg is stored, so give the outlet as a point.")
        return reader.terrain.name
    window = window_around(reader, basin.geom)
    axes, legend = draw_terrain(page, reader, window, layers, options)

    move_scale_bar_off(axes, window, basin.geom)
    beyond = shapely.box(*window.bounds).difference(basin.geom)
    axes.add_artist(polygon_patch(beyond, fc="white", alpha=0.65, lw=0, zorder=6))
    divide: dict[str, Any] = {"fc": "none", "ec": INK, "lw": 0.9}
    axes.add_artist(polygon_patch(basin.geom, gid="basin", joinstyle="round", zorder=7, **divide))
    look: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 1.3, "ms": 6, "clip_on": False}
    outlet = axes.plot(*basin.outlet.xy, "o", label="Outlet", gid="outlet", zorder=11, **look)
    draw_legend(page, [*legend, [Patch(label="Divide", **divide), *outlet]])
    return f"{reader.terrain.name}: a basin of {area_text(basin.area)}"


def chosen_layers(reader: Reader, options: PlotOptions, usual: tuple[str, ...]) -> list[str]:
    """By default those that are stored. One that is asked for must be."""
    if options.layers is None:
        return [name for name in usual if MAP_LAYERS[name] in reader.terrain.row_counts]
    for name in options.layers:
        terrain_info(reader.connection, reader.terrain.name, CATALOGUE[MAP_LAYERS[name]].group)
    return list(options.layers)


def window_around(reader: Reader, shape: shapely.Geometry) -> Window:
    """With a margin, and never a mere strip."""
    low, high = np.reshape(shape.bounds, (2, 2))
    cell = abs(Affine(*reader.terrain.transform).determinant) ** 0.5
    half = np.maximum(high - low, 0.5 * max(high - low)) * (0.5 + _BASIN_MARGIN) + 2 * cell
    return window_on(reader, (*((low + high) / 2 - half), *((low + high) / 2 + half)))


def draw_terrain(
    page: Page,
    reader: Reader,
    window: Window,
    layers: list[str],
    options: PlotOptions,
) -> tuple[Axes, list[list[Artist]]]:
    """Returns the legend's entries in columns."""
    inches = window.inches(options.width, page.room)
    page.figure.set_figheight(max(inches[1], 1) + _TITLE_AND_LABEL_INCHES)
    [axes] = page.panels(page.figure.add_subplot())
    relief = read_relief(reader, window, max(inches) * options.dpi)
    tints = draw_relief(axes, relief, window)
    draw_frame(axes, map_crs(reader.terrain.crs), window, inches)
    bar = axes.inset_axes((1 + 0.1 / inches[0], 0, 0.09 / inches[0], min(1, 2.5 / inches[1])))
    axes.figure.colorbar(tints, cax=bar, label="Height (m)")

    per_square_inch = np.prod(window.ground_size) / np.prod(inches)

    def threshold(given: float | None, square_inches: float, least: float) -> float:
        usual = rounded(min(square_inches * per_square_inch, square_inches * relief.data_area))
        return max(usual, least) if given is None else given

    legend = []
    for name, pen, given, source in (
        ("thalwegs", THALWEGS, options.min_area, _THALWEG_SOURCE),
        ("ridges", RIDGES, options.min_dispersal_area, _RIDGE_SOURCE),
    ):
        if name in layers:
            least = threshold(given, source, reader.terrain.min_area)
            reader.check_threshold(float(least))
            scale = min(1, options.width / 7.2) ** 0.5
            legend.append(draw_network(axes, reader, pen, window, least, scale))
    least, waters = threshold(options.min_lake_area, _SMALLEST_LAKE, 0), []
    if "lakes" in layers:
        waters += draw_lakes(axes, reader, window, least)
    if "flood" in layers:
        waters += draw_flood(axes, reader, window, least)
    if "saddles" in layers:
        waters += draw_saddles(axes, reader, window, least)
    return axes, [*legend, waters]


def draw_legend(page: Page, groups: list[list[Artist]]) -> None:
    """One column for each group, as far as the width allows."""
    width = page.room[0] if page.room else page.figure.get_figwidth()
    room = max(1, int(width / _LEGEND_COLUMN_INCHES))
    columns = [group for group in groups if group]
    while len(columns) > room:
        columns[-2:] = [columns[-2] + columns[-1]]
    if columns:
        rows, blank = max(map(len, columns)), Line2D([], [], ls="none", label=" ")
        entries = [entry for column in columns for entry in [*column, *[blank] * rows][:rows]]
        page.legend(entries, len(columns))
        page.figure.set_figheight(page.figure.get_figheight() + rows * _LEGEND_ROW_INCHES)
