"""Terrains and answers in one line."""

from typing import Any

from pyproj import CRS

from topostore.text import area_text

_HEADLINES = ("thalweg", "ridge", "depression", "dale")


def describe(shape: tuple[int, int], area: float, crs: CRS | None, counts: dict[str, int]) -> str:
    size = area_text(area)
    rows = ", ".join(
        f"{counts[table]:,} {table}{'s' * (counts[table] != 1)}"
        for table in _HEADLINES
        if table in counts
    )
    return f"{shape[0]:,} × {shape[1]:,} cells, {size}, {crs.name if crs else 'no CRS'}; {rows}"


def record(answer: Any) -> str:
    """A named tuple, with its numbers rounded."""
    shown = (f"{name}={_short(value)}" for name, value in answer._asdict().items())
    return f"{type(answer).__name__}({', '.join(shown)})"


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"<{value.geom_type}>" if getattr(value, "area", 0) else repr(value)
