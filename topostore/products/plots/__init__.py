"""Maps and charts of a stored terrain."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.products.plots.charts import draw_horton, draw_profile
from topostore.products.plots.hierarchy import draw_hierarchy
from topostore.products.plots.maps import draw_basin, draw_map
from topostore.products.plots.options import checked_options
from topostore.products.plots.page import Page, as_axes, inches_of
from topostore.products.plots.style import SETTINGS
from topostore.products.plots.valleys import draw_inundation, draw_reservoir, draw_storage
from topostore.store.reading.queries import open_reader
from topostore.store.terrains import StoredInputs

FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")

# What draws each kind, the layer that it needs, and its panels.
_KINDS = {
    "map": (draw_map, "", 1),
    "basin": (draw_basin, "thalwegs", 1),
    "profile": (draw_profile, "thalwegs", 3),
    "horton": (draw_horton, "thalwegs", 4),
    "hierarchy": (draw_hierarchy, "depressions", 1),
    "inundation": (draw_inundation, "thalwegs", 1),
    "reservoir": (draw_reservoir, "", 1),
    "storage": (draw_storage, "", 2),
}


def plot(
    engine: Engine,
    name: str,
    file: FilePath | None = None,
    kind: str = "map",
    *,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw a map or a chart, and write it if `file` is given.

    `options` are fields of PlotOptions. Returns `ax` if that is given, and otherwise a figure
    that belongs to no pyplot window.
    """
    chosen = checked_options(kind, options)
    draw, layer, panels = _KINDS[kind]
    given = as_axes(ax, panels, kind)
    if given and options.get("width") is None:
        chosen = replace(chosen, width=min(max(inches_of(given[0])[0] + 1, 3), 20))
    if not isinstance(file, str | PathLike | None):
        raise InputError("plot's first argument is the name of a file. Give axes as ax=.")
    spare = [] if file is None else list(StoredInputs(engine))
    if file is not None:
        check_plot_target(file, spare)
    with matplotlib.rc_context(SETTINGS):  # type: ignore[arg-type]
        page = Page(chosen.width, chosen.dpi, given)
        with open_reader(engine, name, layer) as reader:
            title = draw(page, reader, chosen)
        if title := title if chosen.title is None else chosen.title:
            page.title(title)
        if file is not None:
            figure = given[0].figure.figure if given else page.figure  # past any subfigure
            with written_whole(file, spare=spare) as scratch:
                is_jpeg = scratch.suffix.lower() in (".jpg", ".jpeg")
                fine = {"quality": 88, "subsampling": 0}
                quality: dict[str, Any] = {"pil_kwargs": fine} if is_jpeg else {}
                figure.savefig(scratch, dpi=chosen.dpi, bbox_inches="tight", **quality)
    return ax if given else page.figure


def check_plot_target(target: FilePath, spare: Inputs) -> None:
    path = Path(target)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot write {path}: end the name in one of {', '.join(FORMATS)}.")
    check_targets(path, spare=spare)
