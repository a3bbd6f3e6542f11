"""Lengths, areas and volumes as people type them: 20mm, 5 ha or 2mi²."""

import math
import re
import warnings
from contextlib import suppress
from fractions import Fraction
from typing import Literal

from topostore.errors import InputError
from topostore.numerals import normalized, parse_number
from topostore.spelling import caller

Dimension = Literal["length", "area", "volume"]

_FOOT = Fraction("0.3048")
_LENGTHS = {
    "mm": Fraction(1, 1000),
    "cm": Fraction(1, 100),
    "dm": Fraction(1, 10),
    "m": Fraction(1),
    "km": Fraction(1000),
    "in": _FOOT / 12,
    "ft": _FOOT,
    "us-ft": Fraction(1200, 3937),
    "yd": 3 * _FOOT,
    "mi": 5280 * _FOOT,
}
_ACRE = 43560 * _FOOT**2
UNITS: dict[Dimension, dict[str, Fraction]] = {
    "length": _LENGTHS,
    "area": {f"{name}2": _LENGTHS[name] ** 2 for name in ("m", "km", "ft", "yd", "mi")}
    | {"ha": Fraction(10_000), "acre": _ACRE},
    "volume": {f"{name}3": _LENGTHS[name] ** 3 for name in ("m", "km", "ft", "yd")}
    | {"l": Fraction(1, 1000), "hm3": Fraction(10**6), "acre-ft": _ACRE * _FOOT},
}
"""The size of each in m, m² or m³."""

_SPELLINGS = (
    (r"\^|\.$", ""),
    (r"^(?:square|sq)\.? ?(.+)", r"\g<1>2"),
    (r"^(?:cubic|cu)\.? ?(.+)", r"\g<1>3"),
    (r"met(?:re|er)s?", "m"),
    (r"^kilom", "km"),
    (r"^centim", "cm"),
    (r"^millim", "mm"),
    (r"feet|foot", "ft"),
    (r"inch(?:es)?", "in"),
    (r"miles?", "mi"),
    (r"yards?", "yd"),
    (r"hectares?", "ha"),
    (r"lit(?:re|er)s?", "l"),
    (r"^ac(?:res?)?[- ]?ft$", "acre-ft"),
    (r"^ac(?:res)?$", "acre"),
)
_QUANTITY = re.compile(r"([-+\d.,' ]+(?:E[-+]?\d+)?) ?([A-Z].*)?")
_EXAMPLES = {"length": "30 or 100ft", "area": "5000 or 2km2", "volume": "500 or 3acre-ft"}


def parse_quantity(text: str, dimension: Dimension) -> float:
    """The size in m, m² or m³, which is also the unit of a bare number."""
    with suppress(ValueError):
        return float(text)
    units, wanted = UNITS[dimension], _with_article(dimension)
    if not (found := _QUANTITY.fullmatch(normalized(text))):
        raise InputError(f"{text!r} is not {wanted}. Write one such as {_EXAMPLES[dimension]}.")
    unit = _symbol(found[2] or "")
    if unit and unit not in units:
        other = next((name for name, known in UNITS.items() if unit in known), None)
        cause = f"is {_with_article(other)}, not {wanted}" if other else "has an unknown unit"
        raise InputError(f"{text!r} {cause}. Use {', '.join(units)}.")
    try:
        # Exact fractions make 20mm the very number that 0.02 is.
        return float(Fraction(repr(parse_number(found[1].strip(), None))) * units.get(unit, 1))
    except ValueError as error:
        raise InputError(f"Cannot read {wanted}: {error}.") from None
    except OverflowError:
        raise InputError(f"{text!r} is too large. Give a smaller {dimension}.") from None


def unit_hint(name: str, value: float, *, takes_units: bool = False) -> str | None:
    """What to say if the bare `value` of the argument `name` was probably meant in another unit."""
    if name == "runoff" and 2 < value < math.inf:
        unit, factor, taken = "mm", 1e-3, "m of water"
    elif re.fullmatch(r"min_(\w+_)?area", name) and "lake" not in name and 0 < value < 100:
        unit, factor, taken = "km2", 1e6, "m²"
    elif name in ("snap", "snap_radius", "cell_size", "spacing") and 0 < value < 0.1:
        return f"{value:g} is taken as metres, not as degrees. A thousandth of a degree is 111 m."
    else:
        return None
    meant = f"{value:g}{unit}" if takes_units else f"{value * factor:.10g}"
    likely = f"{value:g} {unit.replace('2', '²')}"
    return f"{value:g} is taken as {value:g} {taken}. For {likely}, give {meant}."


def warn_of_unit(name: str, value: float | None) -> None:
    """Give a Python caller the `unit_hint`. The command line has given its own."""
    if value is not None and caller() == "python" and (hint := unit_hint(name, value)):
        warnings.warn(f"{name}={hint}", stacklevel=2)


def _symbol(unit: str) -> str:
    unit = unit.lower()
    for spelling, symbol in _SPELLINGS:
        unit = re.sub(spelling, symbol, unit)
    return unit


def _with_article(dimension: str) -> str:
    return f"{'an' if dimension == 'area' else 'a'} {dimension}"
