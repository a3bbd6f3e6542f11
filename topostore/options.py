"""A load's options, each declared once. Python's keywords and the commands' flags come from here.

`--help` reads this, so it imports nothing heavy.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Literal, TypeVar, get_args

from topostore.addresses import redact
from topostore.errors import InputError
from topostore.tables.catalogue import EXTRACTED_GROUPS

if TYPE_CHECKING:
    from topostore.vectors import VectorLike

FlowMethod = Literal["d8-ltd", "d8"]
Edges = Literal["open", "closed"]
HOLES = ("outlet", "barrier", "bridge")
METRES_PER_Z_UNIT = {
    "m": 1.0,
    "dm": 0.1,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _option(default: Any, metavar: str, text: str, typed_as: type = str) -> Any:
    """`metavar` and `typed_as` say how it is given on the command line."""
    return field(default=default, metadata={"metavar": metavar, "help": text, "type": typed_as})


@dataclass(frozen=True)
class ReadOptions:
    """What a user may say about a DEM that its file does not."""

    crs: Any = _option(
        None, "CRS", "The DEM's CRS, such as EPSG:32611, or none. Nothing is reprojected."
    )
    nodata: float | None = _option(None, "VALUE", "A stored value that means no data.", float)
    band: int | str | None = _option(None, "BAND", "A band's number or name, or a NetCDF variable.")
    z_unit: str | None = _option(
        None, "UNIT", "The unit of the heights: m, dm, cm, mm, ft or us-ft."
    )
    sea_level: float | None = _option(
        None,
        "METRES",
        "What is this many metres high or less, and joined to the edge, is sea.",
        float,
    )
    holes: str = _option(
        "outlet",
        "RULE",
        "Water leaves through voids (outlet, the default), goes round them (barrier) "
        "or crosses them (bridge).",
    )
    clip: "VectorLike | None" = _option(None, "FILE", "Keep only the cells in these polygons.")
    resample: bool = _option(
        False, "", "Interpolate tiles of other cell sizes onto the grid of the finest.", bool
    )

    def __post_init__(self) -> None:
        if self.z_unit is not None:
            _check_choice("--z-unit", self.z_unit, METRES_PER_Z_UNIT)
        _check_choice("--holes", self.holes, HOLES)
        if self.sea_level is not None and not math.isfinite(self.sea_level):
            raise InputError(f"--sea-level must be a height in metres, not {self.sea_level}.")


@dataclass(frozen=True)
class ExtractOptions:
    """How water is routed, and what is stored of it."""

    min_area: float | None = _option(
        None,
        "M²",
        "The smallest threshold to store, in m²; 0 keeps all. The default is 200 cells, or fewer "
        "on a small grid.",
        float,
    )
    layers: Iterable[str] | str = _option(
        EXTRACTED_GROUPS,
        "A,B",
        f"Which of {', '.join(EXTRACTED_GROUPS)} to store. The default is all.",
    )
    flow: FlowMethod = _option("d8-ltd", "d8-ltd|d8", "The flow directions. The default is d8-ltd.")
    culverts: "VectorLike | None" = _option(
        None, "FILE", "Lines or points at which water may pass a bank."
    )
    sinks: "VectorLike | None" = _option(None, "FILE", "Points whose pits keep their water.")
    distributaries: bool = _option(False, "", "Share the surface network's flow by slope.", bool)
    edges: Edges | None = _option(
        None,
        "open|closed",
        "Water leaves anywhere on the edge (open, the default), or only at its lowest cell "
        "(closed).",
    )
    rivers: "VectorLike | None" = _option(None, "FILE", "Mapped lines that water follows.")
    walls: "VectorLike | None" = _option(None, "FILE", "Mapped lines that water may not cross.")

    def __post_init__(self) -> None:
        if self.min_area is not None and not 0 <= self.min_area < math.inf:
            raise InputError(f"--min-area must be an area of 0 m² or more, not {self.min_area}.")
        _check_choice("--flow", self.flow, get_args(FlowMethod))
        check_edges(self.edges or "open")
        given = self.layers.split(",") if isinstance(self.layers, str) else self.layers
        wanted = {layer.strip() for layer in given} - {""}
        if not wanted or wanted - set(EXTRACTED_GROUPS):
            unknown = ", ".join(sorted(wanted - set(EXTRACTED_GROUPS))) or "none"
            raise InputError(f"--layers takes some of {','.join(EXTRACTED_GROUPS)}, not {unknown}.")
        object.__setattr__(
            self, "layers", tuple(layer for layer in EXTRACTED_GROUPS if layer in wanted)
        )


READING = {option.name: option for option in fields(ReadOptions)}
EXTRACTING = {option.name: option for option in fields(ExtractOptions)}
OPTIONS: dict[str, Field[Any]] = EXTRACTING | READING


def split_options(options: Mapping[str, Any]) -> tuple[ReadOptions, ExtractOptions]:
    """Share out keyword arguments."""
    refuse_unknown(options, OPTIONS)
    reading, extracting = (
        {name: options[name] for name in known if name in options}
        for known in (READING, EXTRACTING)
    )
    return ReadOptions(**reading), ExtractOptions(**extracting)


def refuse_unknown(options: Iterable[str], known: Iterable[str]) -> None:
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")


def shows_options(function: _Function) -> _Function:
    """Spell out `**options` in a function's signature and docstring, for `help` and notebooks."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    named += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in OPTIONS.items()
    ]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    lines = (f"\n    {name}: {option.metadata['help']}" for name, option in OPTIONS.items())
    arguments, heading, returned = inspect.cleandoc(function.__doc__ or "").partition(
        "\n\nReturns:"
    )
    function.__doc__ = arguments + "".join(lines) + heading + returned
    return function


def check_edges(edges: Any) -> Edges:
    _check_choice("--edges", edges, get_args(Edges))
    return edges


def _check_choice(flag: str, given: Any, choices: Iterable[str]) -> None:
    *others, last = choices
    if given not in (*others, last):
        raise InputError(f"{flag} must be {', '.join(others)} or {last}, not {given!r}.")


def as_json(options: ReadOptions | ExtractOptions) -> dict[str, Any]:
    """The options that are set, as plain values with no password."""
    return {name: _plain(value) for name, value in vars(options).items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, str | PathLike):
        return redact(fspath(value))
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, bool | int | float):
        return value
    if hasattr(value, "index") and hasattr(value, "shape"):  # pandas
        return type(value).__name__
    if hasattr(value, "geom_type"):
        return value.geom_type
    if isinstance(value, Iterable) and not hasattr(value, "to_wkt"):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") else str(value)
