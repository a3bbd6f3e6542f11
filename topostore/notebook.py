"""The HTML by which answers show themselves in a notebook. All text is escaped here."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import shapely

SHOWN_ROWS = 10

_SHOWN_LETTERS = 60
_PIXELS, _MARGIN = 260, 6
_LAND = 'fill="#e9e4d4" stroke="#777" stroke-width="0.7" fill-rule="evenodd"'
_WATER = 'fill="none" stroke="#0b559f" stroke-linecap="round" stroke-linejoin="round"'


def table_html(rows: Any, notes: Iterable[str] = ()) -> str:
    """The first of some `Rows`, how many there are, and any notes."""
    head = "".join(f"<th>{_text(name)}</th>" for name in rows.columns)
    cells = ("".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows[:SHOWN_ROWS])
    body = "".join(f"<tr>{line}</tr>" for line in cells)
    size = f"{len(rows):,} row{'s' * (len(rows) != 1)}"
    if len(rows) > SHOWN_ROWS:
        size = f"The first {SHOWN_ROWS} of {size}"
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return _block(table + _paragraphs([size, *notes]))


def basins_html(basins: Any) -> str:
    """The table of some `Basins`, with their notes and the points that were left out."""
    problems = [f"Left out line {bad.line}: {bad.message}" for bad in basins.problems]
    if (more := len(problems) - SHOWN_ROWS) > 0:
        problems[SHOWN_ROWS:] = [f"Left out {more:,} more, which are in `problems`."]
    return table_html(basins.rows, [*basins.notes, *problems])


def basin_html(basin: Any) -> str:
    """A named tuple with a `geom` and an `area` in m², and perhaps an `outlet`."""
    facts = {name: value for name, value in basin._asdict().items() if name != "geom"}
    picture = sketch(basin.geom, basin.area, outlet=facts.get("outlet"))
    return card_html(type(basin).__name__, facts, picture)


def card_html(
    title: str, facts: Mapping[str, object], picture: str, notes: Iterable[str] = ()
) -> str:
    """`picture` is the answer of `sketch`."""
    lines = (f"<tr><th>{_text(k)}</th><td>{_cell(v, 200)}</td></tr>" for k, v in facts.items())
    style = "display:flex;flex-wrap:wrap;gap:1.5em;align-items:flex-start"
    both = f'<div style="{style}">{picture}<table>{"".join(lines)}</table></div>'
    return _block(f"<p><b>{_text(title)}</b></p>{both}{_paragraphs(notes)}")


def sketch(
    outline: shapely.Geometry | None,
    area: float,
    streams: Sequence[tuple[shapely.Geometry, float]] = (),
    outlet: shapely.Point | None = None,
) -> str:
    """A small map of an outline of `area` m². Each stream comes with the m² that it drains."""
    if outline is None or not outline.area:
        return ""
    west, south, east, north = outline.bounds
    is_in_degrees = area / outline.area > 1e7
    squeeze = math.cos(math.radians((south + north) / 2)) if is_in_degrees else 1
    scale = _PIXELS / max((east - west) * squeeze, north - south)

    def pixels(xy: Any) -> Any:
        return (xy - (west, north)) * (scale * squeeze, -scale) + _MARGIN

    def path(lines: Any) -> str:
        parts = shapely.simplify(shapely.transform(lines, pixels), 0.4, preserve_topology=False)
        visible = parts[shapely.length(parts) > 0.2]
        return "".join(
            "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.coords) for line in visible
        )

    drawn = [f'<path {_LAND} d="{path(shapely.get_rings(shapely.get_parts(outline)))}"/>']
    if streams:
        lines, areas = (np.array(column) for column in zip(*streams, strict=True))
        widths = np.round(2 * (0.5 + 1.5 * np.sqrt(areas / areas.max()))) / 2
        for w in np.unique(widths):
            drawn.append(f'<path {_WATER} stroke-width="{w}" d="{path(lines[widths == w])}"/>')
    if outlet is not None:
        [(x, y)] = pixels(shapely.get_coordinates(outlet))
        drawn.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="#0b559f" stroke="white"/>')
    width, height = np.ceil(pixels(np.array([east, south])) + _MARGIN).astype(int)
    size = f'width="{width}" height="{height}"'
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(drawn)}</svg>'
    # Viewers strip inline SVG from a notebook that they do not trust, but keep images.
    data = base64.b64encode(svg.encode()).decode()
    return f'<img alt="Map" {size} src="data:image/svg+xml;base64,{data}"/>'


def _block(content: str) -> str:
    """The classes keep text between dollar signs from being typeset."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{_text(text)}</p>" for text in texts)


def _cell(value: object, letters: int = _SHOWN_LETTERS) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if abs(value) < 1e10 else f"{value:.0f}"
    if isinstance(value, shapely.Point) and not value.is_empty:
        return f"({value.x:.10g}, {value.y:.10g})"
    text = "" if value is None else str(getattr(value, "geom_type", value))
    return _text(text if len(text) <= letters else f"{text[: letters - 1]}…")


def _text(text: str) -> str:
    return escape("".join(letter if letter.isprintable() else " " for letter in text))
