"""What a user may choose about a picture."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from topostore.errors import InputError, LimitError
from topostore.spelling import option
from topostore.store.reading.queries import as_number

MAP_LAYERS = {
    "thalwegs": "thalweg",
    "ridges": "ridge",
    "lakes": "depression",
    "saddles": "saddle",
    "flood": "flood_lake",
}
"""What a map can show, and the table that each is drawn from."""

MAX_PIXELS_ACROSS = 10_000

_OUTLET = ("thalweg_id", "point", "snap", "crs")
_DAM = ("point", "snap", "crs", "level")
_ON_MAPS = ("layers", "min_area", "min_dispersal_area", "min_lake_area")
_OWN_OPTIONS = {
    "map": (*_ON_MAPS, "bounds"),
    "basin": (*_ON_MAPS, *_OUTLET),
    "profile": _OUTLET,
    "horton": ("min_area",),
    "hierarchy": ("depression_id", "leaves"),
    "inundation": (*_ON_MAPS, *_OUTLET, "stage"),
    "reservoir": (*_ON_MAPS, *_DAM),
    "storage": _DAM,
}
_NEEDED = {"inundation": ["stage"], "reservoir": ["point", "level"], "storage": ["point", "level"]}


@dataclass(frozen=True)
class PlotOptions:
    layers: Iterable[str] | str | None = None
    """Some of MAP_LAYERS."""
    min_area: float | None = None
    """Thalwegs that drain this many m². The default suits the area shown, as do the next two."""
    min_dispersal_area: float | None = None
    min_lake_area: float | None = None
    bounds: Sequence[float] | None = None
    """The window of a map: least x and y, then greatest, in the terrain's CRS."""
    thalweg_id: int | None = None
    """The outlet of a basin or a profile. The default is that of the largest basin."""
    point: Any = None
    """The outlet as (x, y) or a shapely point."""
    snap: float = 0
    """Metres by which `point` may move onto a thalweg."""
    crs: Any = None
    """That of `point`, if it is not the terrain's."""
    depression_id: int | None = None
    """The one depression whose tree to draw. The default is the largest few."""
    leaves: int = 40
    title: str | None = None
    """In place of the default; "" for none."""
    width: float = 7.2
    """Inches. The default spans a journal's two columns."""
    dpi: float = 200
    stage: float | None = None
    """The depth of a flood over the stream's bed, in m."""
    level: float | None = None
    """The height of a reservoir's surface, in m."""

    def __post_init__(self) -> None:
        for name in ("min_area", "min_dispersal_area", "min_lake_area", "snap"):
            if (size := getattr(self, name)) is not None and not 0 <= size < math.inf:
                raise InputError(f"{_flag(name)} must be 0 or more, not {size}.")
        if self.stage is not None and not 0 < self.stage < math.inf:
            raise InputError(f"--stage must be a depth above 0 m, not {self.stage}.")
        for name, least, most in (("width", 3, 100), ("dpi", 20, 2400), ("leaves", 1, 1000)):
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"{_flag(name)} must be from {least} to {most}, not {value}.")
        if self.width * self.dpi > MAX_PIXELS_ACROSS:
            raise LimitError(
                f"A picture can be {MAX_PIXELS_ACROSS:,} pixels wide. Lower --width or --dpi."
            )
        if self.point is not None and self.thalweg_id is not None:
            raise InputError("Give the outlet by --point or by --thalweg-id, not by both.")
        if self.point is None and (self.snap or self.crs is not None):
            raise InputError(f"{option('snap')} and --crs are about --point. Give that too.")
        if (box := self.bounds) is not None and not (
            len(box) == 4 and box[0] < box[2] and box[1] < box[3]
        ):
            raise InputError("--bounds must be the least x and y, then the greatest x and y.")
        if self.layers is not None:
            object.__setattr__(self, "layers", _layer_names(self.layers))


def checked_options(kind: str, options: dict[str, Any]) -> PlotOptions:
    """None stands for the default. An option that the kind would ignore is an error."""
    if kind not in _OWN_OPTIONS:
        raise InputError(f"Unknown kind of plot {kind!r}. Use one of {', '.join(_OWN_OPTIONS)}.")
    known = [field.name for field in fields(PlotOptions)]
    if unknown := sorted(options.keys() - known):
        raise InputError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        kinds = [other for other, own in _OWN_OPTIONS.items() if name in own]
        if kinds and kind not in kinds:
            raise InputError(f"{_flag(name)} is for --kind {' or '.join(kinds)}, not {kind}.")
    if missing := [_flag(name) for name in _NEEDED.get(kind, ()) if name not in given]:
        raise InputError(f"A plot of the kind {kind!r} needs {' and '.join(missing)}.")
    given |= {name: as_number(given[name], name) for name in given.keys() & {"stage", "level"}}
    return PlotOptions(**given)


def _layer_names(layers: Iterable[str] | str) -> tuple[str, ...]:
    given = layers.split(",") if isinstance(layers, str) else layers
    names = {name.strip() for name in given} - {""}
    if unknown := sorted(names - MAP_LAYERS.keys()):
        raise InputError(f"--layers takes some of {','.join(MAP_LAYERS)}, not {unknown[0]}.")
    return tuple(name for name in MAP_LAYERS if name in names)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
