"""Terrains and answers in one line, and a terrain in a notebook."""

from typing import Any

from pyproj import CRS

from topostore.notebook import card_html, sketch
from topostore.store.reading.products import largest_streams
from topostore.store.reading.queries import Reader, map_crs
from topostore.text import area_text

_HEADLINES = ("thalweg", "ridge", "depression", "dale")
_SKETCH_DETAIL = 500  # parts of the width, and of the area


def describe(shape: tuple[int, int], area: float, crs: CRS | None, counts: dict[str, int]) -> str:
    size, rows = area_text(area), _headlines(counts)
    return f"{shape[0]:,} × {shape[1]:,} cells, {size}, {crs.name if crs else 'no CRS'}; {rows}"


def terrain_html(reader: Reader) -> str:
    """Its facts and notes, and a sketch of its largest streams. No height is read."""
    t, outline = reader.terrain, reader.outline()[0].geom
    tolerance = outline.area**0.5 / _SKETCH_DETAIL
    streams = largest_streams(reader.connection, t, t.area / _SKETCH_DETAIL, tolerance)
    crs = map_crs(t.crs)
    facts = {
        "Source": t.source,
        "Cells": f"{t.height:,} × {t.width:,}, of {t.cell_width:.4g} × {t.cell_height:.4g} m",
        "Area": area_text(t.area),
        "Heights": f"{t.min_z:,.6g} to {t.max_z:,.6g} m",
        "CRS": crs.name if crs else "None",
        "Stored detail": area_text(t.min_area),
        "Holds": _headlines(t.row_counts),
    }
    return card_html(f"Terrain {t.name}", facts, sketch(outline, t.area, streams), t.notes)


def _headlines(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{counts[table]:,} {table}{'s' * (counts[table] != 1)}"
        for table in _HEADLINES
        if table in counts
    )


def record(answer: Any) -> str:
    """A named tuple, with its numbers rounded."""
    shown = (f"{name}={_short(value)}" for name, value in answer._asdict().items())
    return f"{type(answer).__name__}({', '.join(shown)})"


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"<{value.geom_type}>" if getattr(value, "area", 0) else repr(value)
