"""A river's long profile, and Horton's laws."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from topostore.errors import InputError
from topostore.products.plots.options import PlotOptions
from topostore.products.plots.outlets import chosen_basin
from topostore.products.plots.page import Page
from topostore.products.plots.style import (
    FAINT,
    INK,
    LAKE,
    THALWEG,
    area_text,
    length_unit,
    number,
    open_frame,
    rounded,
)
from topostore.spelling import option
from topostore.store.reading.by_window import Array
from topostore.store.reading.queries import Reader
from topostore.store.reading.trees import largest_tributaries
from topostore.tables.rows import Rows

CONCAVITY = 0.45
MOST_TRIBUTARIES = 12
_HORTON_SOURCES = 20_000  # the default threshold is at least this part of the area


def draw_profile(page: Page, reader: Reader, options: PlotOptions) -> str:
    basin = chosen_basin(reader, options)
    if basin is None:
        page.say_instead("No thalweg is stored.")
        return reader.terrain.name
    if basin.thalweg_id is None:
        raise InputError(
            f"The point is on no stored thalweg. Give {option('snap')} to move it there."
        )
    stem = reader.call("profile", basin.thalweg_id, CONCAVITY)
    if options.point is not None:
        stem = _above(stem, basin.area)
    metres, unit = length_unit(stem["distance"][-1] / 3)

    page.figure.set_figheight(max(0.5 * options.width, 2.6))
    panels = page.figure.subplot_mosaic(
        [["long", "chi"], ["area", "chi"]], width_ratios=(2, 1), height_ratios=(3, 1)
    )
    long, area, chi = page.panels(panels["long"], panels["area"], panels["chi"])
    for rank, branch in enumerate(_tributaries(reader, stem)):
        faint: dict[str, Any] = {"c": FAINT, "lw": 0.6}
        long.plot(branch["distance"] / metres, branch["z"], label=rank or "Tributary", **faint)
        chi.plot(branch["chi"], branch["z"], **faint)
    along, z = stem["distance"] / metres, stem["z"]
    long.plot(along, z, c=THALWEG, lw=1.2, label="Main stem", gid="stem")
    chi.plot(stem["chi"], z, c=THALWEG, lw=1.2)
    level = np.maximum.accumulate(z)
    if (level > z).any():
        long.fill_between(along, z, level, fc=LAKE, lw=0, label="Full depression")
    entries = [
        one for one in long.get_legend_handles_labels()[0] if not str(one.get_label()).isdigit()
    ]
    long.legend(handles=entries, loc="best")

    per_unit, area_unit = (1e6, "km²") if basin.area >= 1e6 else (1, "m²")
    area.fill_between(along, stem["drainage_area"] / per_unit, fc=LAKE, ec=THALWEG, lw=0.6)
    area.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    distance = f"Distance upstream ({unit})"
    if page.given:
        long.set_xlabel(distance)
        area.set_xlim(0, long.get_xlim()[1])
    else:
        area.sharex(long)
        long.tick_params(labelbottom=False)
    long.set(ylabel="Height (m)", xlim=(0, None))
    area.set(xlabel=distance, ylabel=f"Area ({area_unit})", ylim=(0, None))
    chi.set(xlabel=f"χ (m), for θ = {CONCAVITY} and A₀ = 1 m²", ylabel="Height (m)", xlim=(0, None))
    open_frame(long, area, chi)
    return f"{reader.terrain.name}: the main stem of a basin of {area_text(basin.area)}"


def _moved(profile: Rows, distance: float, chi: float) -> Rows:
    moved = {"distance": profile["distance"] + distance, "chi": profile["chi"] + chi}
    return Rows(profile.arrays | moved)


def _above(stem: Rows, area: float) -> Rows:
    """From the last vertex that drains `area`."""
    first = max(int(np.count_nonzero(stem["drainage_area"] >= area * (1 - 1e-9))) - 1, 0)
    return _moved(stem[first:], -stem["distance"][first], -stem["chi"][first])


def _tributaries(reader: Reader, stem: Rows) -> list[Rows]:
    """The largest, each measured from the stem's outlet. A stem's links have consecutive ids."""
    first, last = int(stem["link_id"].min()), int(stem["link_id"].max())
    vertex = {(point.x, point.y): at for at, point in enumerate(stem["geom"])}
    branches = []
    for link in largest_tributaries(reader, first, last, MOST_TRIBUTARIES):
        branch = reader.call("profile", link, CONCAVITY)
        mouth = branch["geom"][0]
        if (at := vertex.get((mouth.x, mouth.y))) is not None:
            branches.append(_moved(branch, stem["distance"][at], stem["chi"][at]))
    return branches


def draw_horton(page: Page, reader: Reader, options: PlotOptions) -> str:
    terrain = reader.terrain
    usual = max(rounded(terrain.area / _HORTON_SOURCES), terrain.min_area)
    threshold = usual if options.min_area is None else float(options.min_area)
    table = reader.call("horton_table", threshold, "strahler")
    if not table:
        page.say_instead(f"No thalweg drains {area_text(threshold)}.")
        return terrain.name
    order = table["stream_order"]
    metres, unit = length_unit(table["mean_length"].max())
    per_unit, area_unit = (1e6, "km²") if table["mean_area"].max() >= 1e6 else (1, "m²")
    page.figure.set_figheight(0.68 * options.width + 0.3)
    count, length, area, fill = page.panels(*page.figure.subplots(2, 2, sharex=True).flat)
    _draw_law(count, order, table["count"], "Streams", "B")
    _draw_law(length, order, table["mean_length"] / metres, f"Mean length ({unit})", "L")
    _draw_law(area, order, table["mean_area"] / per_unit, f"Mean area ({area_unit})", "A")
    fill.bar(order, 1000 * table["fill_depth"], 0.5, fc=LAKE, ec=THALWEG, lw=0.6)
    fill.set(ylabel="Runoff that fills the depressions (mm)", ylim=(0, None))
    for axes in page.given or (area, fill):
        axes.set(xlabel="Strahler order", xticks=order, xlim=(0.5, order.max() + 0.5))
    open_frame(count, length, area, fill)
    return f"{terrain.name}: streams that drain at least {area_text(threshold)}"


def _draw_law(axes: Axes, order: Array, values: Array, label: str, ratio: str) -> None:
    """A geometric series is fitted to the values; its ratio is Horton's."""
    order, values = order[values > 0], values[values > 0]
    axes.plot(order, values, "o", c=THALWEG, ms=4.5, zorder=3, gid=f"law {ratio}")
    axes.set_ylabel(label)
    if len(order) < 2:
        return
    slope, start = np.polyfit(order, np.log(values), 1)
    growth = np.exp(-slope if ratio == "B" else slope)
    fitted = np.exp(start + slope * order)
    axes.plot(order, fitted, c=INK, lw=0.7, ls="--", label=f"$R_{ratio}$ = {growth:.2f}")
    axes.legend(loc="upper right" if slope < 0 else "upper left", fontsize=8)
    axes.set_yscale("log")
    steps = (1,) if values.max() > 100 * values.min() else (1, 2, 5)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())
