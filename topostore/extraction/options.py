"""What a user may choose about an extraction."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from os import PathLike, fspath
from typing import Any, Literal, TypeAlias, get_args

from shapely.geometry.base import BaseGeometry

from topostore.addresses import redact
from topostore.errors import InputError
from topostore.files import FilePath
from topostore.quantities import warn_of_unit

FlowMethod = Literal["d8-ltd", "d8"]
Edges = Literal["open", "closed"]
LAYERS = ("thalwegs", "ridges", "depressions", "surface")

Shapes: TypeAlias = FilePath | BaseGeometry | Iterable[BaseGeometry]
"""A vector file, or geometries in the DEM's CRS."""


@dataclass(frozen=True)
class ExtractOptions:
    min_area: float | None = None
    """The stored detail in m². The default is 200 cells, fewer on a small grid; 0 keeps all."""
    layers: Iterable[str] | str = LAYERS
    flow: FlowMethod = "d8-ltd"
    culverts: Shapes | None = None
    """Lines through which water may pass from one end to the other."""
    sinks: Shapes | None = None
    """Points whose pits keep their water."""
    distributaries: bool = False
    """Whether the surface network shares its flow among the branches from a node, by slope."""
    edges: Edges | None = None
    """Whether water leaves anywhere on the edge (open, the default) or only at its lowest cell."""

    def __post_init__(self) -> None:
        if self.min_area is not None and not 0 <= self.min_area < math.inf:
            raise InputError(f"--min-area must be an area of 0 m² or more, not {self.min_area}.")
        warn_of_unit("min_area", self.min_area)
        if self.flow not in get_args(FlowMethod):
            raise InputError(f"--flow must be d8-ltd or d8, not {self.flow!r}.")
        check_edges(self.edges or "open")
        given = self.layers.split(",") if isinstance(self.layers, str) else self.layers
        wanted = {layer.strip() for layer in given} - {""}
        if not wanted or wanted - set(LAYERS):
            unknown = ", ".join(sorted(wanted - set(LAYERS))) or "none"
            raise InputError(f"--layers takes some of {','.join(LAYERS)}, not {unknown}.")
        object.__setattr__(self, "layers", tuple(layer for layer in LAYERS if layer in wanted))


def check_edges(edges: Any) -> Edges:
    if edges not in get_args(Edges):
        raise InputError(f"--edges must be open or closed, not {edges!r}.")
    return edges


def as_json(options: Any) -> dict[str, Any]:
    """The fields of an options dataclass that are set, as plain values with no password."""
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, str | PathLike):
        return redact(fspath(value))
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, bool | int | float):
        return value
    if isinstance(value, BaseGeometry):
        return value.geom_type
    if hasattr(value, "index") and hasattr(value, "shape"):  # pandas
        return type(value).__name__
    if isinstance(value, Iterable) and not hasattr(value, "to_wkt"):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") else str(value)
