"""Coordinates as people type them: a number, or an angle such as 46°12'N or 46:12:30."""

import re

from topostore.numerals import LONGEST, decimal_mark, normalized, parse_number

_NUMBER = r"\d+(?:[.,]\d+)?"
_SIZES = (
    rf"({_NUMBER}) ?°(?: ?({_NUMBER}) ?'?)??(?:(?<=') ?({_NUMBER}) ?(?:\"|'')?)?",
    rf"({_NUMBER}) ?°() ?({_NUMBER}) ?(?:\"|'')",
    r"(\d{1,3})(?: ?: ?| )(\d\d?(?:[.,]\d+)?)(?:(?: ?: ?| )(\d\d?(?:[.,]\d+)?))?",
)
# Without a hemisphere, these would be a plain number and a date.
_SIZES_WITH_HEMISPHERE = (rf"({_NUMBER})()()", r"(\d{1,3})-(\d\d?)-(\d\d?(?:[.,]\d+)?)")
_SIGNED = re.compile(r"([-+NSEW]?) ?(\d.*?) ?([NSEW]?)")
# In 46d7m30s the s is for seconds, and in 46d7m30S it may be for south.
_LETTERED = (
    (re.compile(rf"(\d) ?d ?({_NUMBER}) ?m ?({_NUMBER}) ?s"), "\\1°\\2'\\3\""),
    (re.compile(rf"(\d) ?d ?({_NUMBER}) ?m(?! ?\d)"), "\\1°\\2'"),
    (re.compile(r"(?<=\d) ?deg|(?<=\d)d(?= ?[\d.,]+ ?'| ?[NSEW]$)"), "°"),
)
_PACKED = re.compile(r"(-?)(\d{1,3})(\d\d)(\d\d(?:\.\d+)?)")
_HEMISPHERES = {"x": "EW", "y": "NS", None: "NSEW"}


def parse_coordinate(text: str, mark: str | None, axis: str | None = None) -> float:
    """A number or an angle, or a ValueError. On `axis` "x" or "y", a hemisphere must fit it."""
    try:
        return parse_number(text, mark)
    except ValueError:
        if (angle := _angle_parts(text)) is None:
            raise
    before, after, sizes = angle
    if before and after and before + after not in ("-S", "-W", "+N", "+E"):
        raise ValueError(f"{text!r} has two signs; keep one")
    if (after or before.strip("+-")) not in _HEMISPHERES[axis]:
        is_what = "latitude" if axis == "x" else "longitude"
        raise ValueError(f"{text!r} is a {is_what}; the two coordinates may be swapped")
    return _degrees(text, sizes) * (-1 if {before, after} & {"-", "S", "W"} else 1)


def parse_place(x: str, y: str) -> tuple[float, float]:
    """The two coordinates of a command, which may be copied from a map as "x, y"."""
    x, y = x.rstrip(","), y.rstrip(",")
    mark = decimal_mark((x, y))
    return parse_coordinate(x, mark, "x"), parse_coordinate(y, mark, "y")


def parse_packed_angle(text: str) -> float:
    """Degrees, minutes and seconds with nothing between them, as in 0841135."""
    if not (packed := _PACKED.fullmatch(normalized(text))):
        raise ValueError(f"{text[:LONGEST]!r} is not an angle as DDMMSS" if text else "is empty")
    return _degrees(text, packed.groups()[1:]) * (-1 if packed[1] else 1)


def _angle_parts(text: str) -> tuple[str, str, tuple[str | None, ...]] | None:
    """What stands before and after the size, and its degrees, minutes and seconds."""
    for letters, symbols in _LETTERED if len(text) <= LONGEST else ():
        text = letters.sub(symbols, text)
    if signed := _SIGNED.fullmatch(normalized(text)):
        before, size, after = signed.groups()
        has_hemisphere = bool(after or before.isalpha())
        for form in _SIZES + _SIZES_WITH_HEMISPHERE * has_hemisphere:
            if found := re.fullmatch(form, size):
                return before, after, found.groups()
    return None


def _degrees(text: str, sizes: tuple[str | None, ...]) -> float:
    degrees, minutes, seconds = (float((size or "0").replace(",", ".")) for size in sizes)
    if max(minutes, seconds) >= 60:
        raise ValueError(f"{text!r} has minutes or seconds of 60 or more")
    if (degrees % 1 and minutes + seconds) or (minutes % 1 and seconds):
        raise ValueError(f"{text!r} has a fraction before its last part")
    return degrees + minutes / 60 + seconds / 3600
