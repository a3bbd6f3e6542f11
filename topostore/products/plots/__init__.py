"""Maps and charts of a stored terrain."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.products.plots.charts import draw_horton, draw_profile
from topostore.products.plots.hierarchy import draw_hierarchy
from topostore.products.plots.maps import draw_basin, draw_map
from topostore.products.plots.options import checked_options
from topostore.products.plots.style import SETTINGS
from topostore.store.catalog import StoredInputs
from topostore.store.queries import reading

FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")

_TITLE_LETTERS_PER_INCH = 13
_KINDS = {
    "map": (draw_map, ""),
    "basin": (draw_basin, "thalwegs"),
    "profile": (draw_profile, "thalwegs"),
    "horton": (draw_horton, "thalwegs"),
    "hierarchy": (draw_hierarchy, "depressions"),
}


def plot(
    engine: Engine, name: str, file: FilePath | None = None, kind: str = "map", **options: Any
) -> Figure:
    """Draw a map, basin, profile, horton chart or hierarchy, and write it if `file` is given.

    `options` are fields of PlotOptions. The figure belongs to no pyplot window.
    """
    chosen = checked_options(kind, options)
    spare = [] if file is None else list(StoredInputs(engine))
    if file is not None:
        check_plot_target(file, spare)
    draw, layer = _KINDS[kind]
    with matplotlib.rc_context(SETTINGS):  # type: ignore[arg-type]
        figure = Figure((chosen.width, chosen.width), chosen.dpi, layout="compressed")
        with reading(engine, name, layer) as reader:
            title = draw(figure, reader, chosen)
        if title := title if chosen.title is None else chosen.title:
            letters = int(_TITLE_LETTERS_PER_INCH * chosen.width)
            figure.suptitle(textwrap.fill(title, letters), parse_math=False)
        if file is not None:
            with written_whole(file, spare=spare) as scratch:
                is_jpeg = scratch.suffix.lower() in (".jpg", ".jpeg")
                fine = {"quality": 88, "subsampling": 0}
                quality: dict[str, Any] = {"pil_kwargs": fine} if is_jpeg else {}
                figure.savefig(scratch, dpi=chosen.dpi, bbox_inches="tight", **quality)
    return figure


def check_plot_target(target: FilePath, spare: Inputs) -> None:
    path = Path(target)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot write {path}: end the name in one of {', '.join(FORMATS)}.")
    check_targets(path, spare=spare)
