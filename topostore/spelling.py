"""Options in messages, spelled as the caller writes them.

Errors and notes are written for the command line: "give --crs EPSG:4326". They are respelled when
Python reads them: "give crs='EPSG:4326'". SQL functions name their own arguments: "min_area => 5".
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os.path import lexists
from typing import Any, Literal, TypeVar

Caller = Literal["command", "python", "sql"]
_Class = TypeVar("_Class", bound=type)

# The flags that Python has as keywords, each with the words that it takes as a value.
KEYWORDS = {
    **dict.fromkeys(
        re.findall(
            r"\S+",
            """band bounds cell-size chunk-size clip culverts curvature-threshold depression-id dpi
            expected-area leaves level max-area max-depth max-elements max-size max-volume min-area
            min-dispersal-area min-endorheic-area min-junction-area min-lake-area min-pond-volume
            name nodata point points rivers runoff sea-level sinks snap spacing stage thalweg-id
            title unit-field url walls weight weights width workers""",
        ),
        "",
    ),
    "area-unit": "m2|ha|km2|mi2",
    "crs": r"(?:EPSG|ESRI|OGC|IAU_2015):\w+|none",
    "deviation": "angular|transverse",
    "edges": "open|closed",
    "flow": "d8-ltd|d8",
    "holes": "outlet|barrier|bridge",
    "kind": "map|basin|profile|horton|hierarchy|heights|direction|drainage-area|strahler|hand"
    "|inundation|reservoir|storage",
    "layer": "",
    "layers": r"(?:thalwegs|ridges|depressions|surface)(?:,\w+)*",
    "method": "fill|carve|hydrography|nearest",
    "z-unit": "us-ft|ft|mm|cm|dm|m",
}
# Those that Python says in another way.
PHRASES = {
    "as": "name=",
    "classes": "classes=True",
    "distributaries": "distributaries=True",
    "hec-ras": "write_hec_ras()",
    "no-store": "store=False",
    "replace": "replace=True",
    "resample": "resample=True",
    "scheduler": "client=",
    "split": "split=True",
    "stats": "stats=True",
    "units": "load_units()",
}
_RENAMED = {"snap": "snap_radius"}
_SQL_ARGUMENTS = {"expected_area": "expected-area", "min_area": "min-area", "snap_radius": "snap"}

# The user's own words, and whole commands, which are typed as they stand.
_VERBATIM = (
    r"""(?<!\w)'(?:\\.|''|[^'\\\n])*'(?!\w)|(?<!\w)"[^"\n]*"(?!\w)"""
    r"|\b(?:topostore [a-z]+(?: [^-\s,;]\S*(?<![.,;:])){0,2}|gdal\w+|pg_\w+)"
    r"(?: --[a-z-]+(?: [A-Z]+\b)?)+"
)
_FLAG = r"(?<![\w/\\=:-])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w/\\-]|\.\w)"
_VALUE = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|(?:METRES|FILE|FIELD)"
_WORDS = "|".join(f"(?<=--{flag} )(?:{words})" for flag, words in KEYWORDS.items() if words)
_IN_COMMAND = (
    rf"{_VERBATIM}|{_FLAG}(?: (?:(?P<value>{_VALUE})|(?P<word>{_WORDS}))(?![\w-]|[.,]\d))?"
)
_IN_SQL = rf"{_VERBATIM}|(?<![\w.-])(?P<name>{'|'.join(_SQL_ARGUMENTS)})\b(?P<arrow> =>)?"

_caller: ContextVar[Caller] = ContextVar("caller", default="python")


class _Respelled(str):
    """It remembers how it was written, since a note may be passed on to another caller."""

    written: str


def caller() -> Caller:
    return _caller.get()


@contextmanager
def speaking_to(who: Caller) -> Iterator[None]:
    token = _caller.set(who)
    try:
        yield
    finally:
        _caller.reset(token)


def spelled(message: str, who: Caller | None = None) -> str:
    """A message that names flags, for `who`: by default, for the present caller."""
    written = getattr(message, "written", message)
    if (who or caller()) != "python" or "--" not in written:
        return written
    respelled = _Respelled(re.sub(_IN_COMMAND, _as_keyword, written))
    respelled.written = written
    return respelled


def option(keyword: str) -> str:
    """An option by its keyword, for the rare flag that Python spells in two ways."""
    return f"{keyword}=" if caller() == "python" else f"--{keyword.replace('_', '-')}"


def from_sql(message: str) -> str:
    """A server's message with flags for its arguments, where the caller would not know those."""

    def as_flag(found: re.Match[str]) -> str:
        is_foreign = caller() == "command" or (caller() == "python" and found["arrow"])
        return f"--{_SQL_ARGUMENTS[found['name']]}" if found["name"] and is_foreign else found[0]

    return re.sub(_IN_SQL, as_flag, message)


def spells_notes(result: _Class) -> _Class:
    """Decorate a class, so that its `notes` are spelled for whoever reads them."""

    def read(self: Any) -> Any:
        notes = self.__dict__["notes"]
        if isinstance(notes, list):  # Its owner may be about to add one.
            notes[:] = map(spelled, notes)
            return notes
        return tuple(map(spelled, notes))

    def write(self: Any, notes: Any) -> None:
        self.__dict__["notes"] = notes

    result.notes = property(read, write)  # type: ignore[attr-defined]
    return result


def _as_keyword(found: re.Match[str]) -> str:
    flag = found["flag"]
    if flag is None or lexists(f"--{flag}"):
        return found[0]
    if flag in PHRASES:
        return found[0].replace(f"--{flag}", PHRASES[flag])
    if flag not in KEYWORDS:
        return found[0]
    value = repr(found["word"]) if found["word"] else found["value"] or ""
    return f"{_RENAMED.get(flag, flag).replace('-', '_')}={value}"
