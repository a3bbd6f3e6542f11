"""A valley under water: a reach in flood, a reservoir, and its storage curve."""

from collections import defaultdict
from heapq import heappop, heappush
from itertools import chain, product
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from topostore.errors import InputError
from topostore.products.plots.frame import move_scale_bar_off
from topostore.products.plots.maps import chosen_layers, draw_legend, draw_terrain, window_around
from topostore.products.plots.options import PlotOptions
from topostore.products.plots.outlets import chosen_basin
from topostore.products.plots.page import Page
from topostore.products.plots.style import INK, LAKE, SHORE, THALWEG, area_text, number, open_frame
from topostore.products.plots.waters import polygon_patch
from topostore.spelling import option
from topostore.store.reading.by_window import Array, culvert_ends
from topostore.store.reading.placing import placed
from topostore.store.reading.products import dam_site, reservoir_cells
from topostore.store.reading.queries import Reader
from topostore.tables.rows import Rows

_LEVELS = 200  # of a storage curve
_LEAKS = ", which would overflow elsewhere"


def draw_inundation(page: Page, reader: Reader, options: PlotOptions) -> str:
    basin = chosen_basin(reader, options)
    if basin is None or basin.thalweg_id is None:
        raise InputError(f"No stored thalweg is there. Give --point with {option('snap')}.")
    found = reader.call("inundation", basin.thalweg_id, options.stage, options.min_area)
    if not found:
        raise InputError(f"Thalweg {basin.thalweg_id} is in no reach. Lower --min-area.")
    label = f"Flooded at a stage of {options.stage:g} m"
    _draw_valley(page, reader, options, found[0].geom, label)
    return f"{reader.terrain.name}: {_sizes(found[0])} on one reach"


def draw_reservoir(page: Page, reader: Reader, options: PlotOptions) -> str:
    point, water = _reservoir(reader, options)
    dam = dam_site(reader, point, float(options.snap))
    _draw_valley(page, reader, options, water.geom, f"Under water at {options.level:g} m", dam)
    return f"{reader.terrain.name}: a reservoir of {_sizes(water)}" + _LEAKS * bool(water.overflows)


def draw_storage(page: Page, reader: Reader, options: PlotOptions) -> str:
    point, water = _reservoir(reader, options)
    assert options.level is not None
    cells = reservoir_cells(reader, point, float(options.level), float(options.snap))
    order, sills = _as_water_rises(cells, culvert_ends(reader, flowing=False))
    floor = sills[0]
    levels = np.linspace(floor, options.level, _LEVELS)
    area, ground = (
        np.append(0, np.cumsum((cells["area"] * weight)[order]))[np.searchsorted(sills, levels)]
        for weight in (1, cells["z"] - floor)
    )
    volume = (levels - floor) * area - ground

    page.figure.set_figheight(max(0.42 * options.width, 2.2))
    panels = page.panels(*page.figure.subplots(1, 2, sharey=True))
    curves = ((volume, "Volume", "m³", "million m³"), (area, "Area", "m²", "km²"))
    for axes, (values, name, *units) in zip(panels, curves, strict=True):
        per_unit, unit = (1e6, units[1]) if values[-1] >= 1e6 else (1, units[0])
        axes.fill_betweenx(levels, values / per_unit, fc=LAKE, alpha=0.5, lw=0)
        axes.plot(values / per_unit, levels, c=THALWEG, lw=1.2, gid=name.lower())
        axes.set(xlabel=f"{name} ({unit})", xlim=(0, None), ylim=(floor, options.level))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.locator_params("x", nbins=5)
    for axes in page.given or panels[:1]:
        axes.set_ylabel("Water level (m)")
    open_frame(*panels)
    title = f"{reader.terrain.name}: storage behind a dam up to {options.level:g} m"
    return title + _LEAKS * bool(water.overflows)


def _as_water_rises(cells: Rows, culverts: Array) -> tuple[list[int], list[float]]:
    """The cells in the order in which water from the dam reaches them, and its level then."""
    places, z = (
        list(zip(cells["r"].tolist(), cells["c"].tolist(), strict=True)),
        cells["z"].tolist(),
    )
    dry, far_ends = {place: at for at, place in enumerate(places)}, defaultdict(list)
    for row, column, *far in np.hstack((culverts, culverts[[2, 3, 0, 1]])).T.tolist():
        far_ends[row, column].append(tuple(far))
    dam = dry.pop(places[cells["is_dam"].argmax()])
    shore, order, sills = [(z[dam], dam)], [], []
    while shore:
        sill, at = heappop(shore)
        order.append(at)
        sills.append(sill)
        row, column = places[at]
        around = product((row - 1, row, row + 1), (column - 1, column, column + 1))
        for place in dry.keys() & chain(around, far_ends.get(places[at], ())):
            heappush(shore, (max(sill, z[near := dry.pop(place)]), near))
    return order, sills


def _reservoir(reader: Reader, options: PlotOptions) -> tuple[str, Any]:
    point = placed(reader.connection, reader.terrain, options.point, options.crs)
    water = reader.call("reservoir", point, options.level, float(options.snap))[0]
    if not water.area:
        raise InputError(
            f"--level {options.level:g} is not above the ground at the dam. "
            "Give the height of the water's surface, on the DEM's datum."
        )
    return point, water


def _draw_valley(
    page: Page,
    reader: Reader,
    options: PlotOptions,
    water: shapely.MultiPolygon,
    label: str,
    dam: shapely.Point | None = None,
) -> None:
    layers, window = chosen_layers(reader, options, ("thalwegs",)), window_around(reader, water)
    axes, legend = draw_terrain(page, reader, window, layers, options)
    move_scale_bar_off(axes, window, water)
    look: dict[str, Any] = {"fc": LAKE, "ec": SHORE, "lw": 0.6, "alpha": 0.85}
    axes.add_artist(polygon_patch(water, gid="water", zorder=3.8, **look))
    entries: list[Artist] = [Patch(label=label, **look)]
    if dam is not None:
        look = {"mfc": INK, "mec": "white", "mew": 0.8, "ms": 6, "clip_on": False}
        entries += axes.plot(*dam.xy, "s", label="Dam", gid="dam", zorder=11, **look)
    draw_legend(page, [*legend, entries])


def _sizes(water: Any) -> str:
    volume = water.volume
    held = f"{number(volume / 1e6)} million m³" if volume >= 1e6 else f"{number(volume)} m³"
    return f"{held} over {area_text(water.area)}"
