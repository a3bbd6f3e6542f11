"""The keyword arguments of a load, for type checkers and editors."""

from collections.abc import Iterable
from typing import Any, Literal, TypedDict

from shapely.geometry.base import BaseGeometry

from topostore.extraction.options import Edges, FlowMethod, Shapes
from topostore.files import FilePath


class LoadOptions(TypedDict, total=False):
    """The fields of ExtractOptions and ReadOptions, which describe them."""

    min_area: float | None
    layers: Iterable[str] | str
    flow: FlowMethod
    culverts: Shapes | None
    sinks: Shapes | None
    distributaries: bool
    crs: Any
    nodata: float | None
    band: int | str | None
    z_unit: Literal["m", "ft", "us-ft", "dm", "cm", "mm"] | None
    sea_level: float | None
    holes: Literal["outlet", "barrier", "bridge"]
    clip: FilePath | BaseGeometry | None
    edges: Edges | None
    resample: bool
