"""Numbers and coordinates as people type them: 5 119 474,9 or −122.19 or 46°12'N or 46:12:30."""

import math
import re
import unicodedata
from collections.abc import Iterable

_LONGEST = 100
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
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_PLAIN = re.compile(r"[-+]?(\d+(?:[.,]\d*)?|[.,]\d+)(E[-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_TYPOGRAPHY = str.maketrans("−–’′´″”º˚", "--'''\"\"°°")
_HEMISPHERES = {"x": "EW", "y": "NS", None: "NSEW"}

UNKNOWN_MARK = "?"
"""As a decimal mark: neither 1.234 nor 1,234 can be read."""


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that a table's unambiguous numbers use, if they agree."""
    marks = set()
    for text in map(_cleaned, texts):
        if _EITHER.fullmatch(text) or not (_GROUPED.fullmatch(text) or _PLAIN.fullmatch(text)):
            continue
        if found := re.findall("[.,]", text):
            is_grouping = found.count(found[-1]) > 1
            marks.add({".": ",", ",": "."}[found[-1]] if is_grouping else found[-1])
    return marks.pop() if len(marks) == 1 else None


def doubtful_mark(text: str) -> str | None:
    """The mark in a number such as 1,234, which may be decimal or separate thousands."""
    either = _EITHER.fullmatch(_cleaned(text))
    return either[1] if either else None


def parse_number(text: str, mark: str | None) -> float:
    """The number, or a ValueError that says why there is none.

    The decimal `mark` settles 1,234 and 1.234. With None, only the second is read, as a fraction.
    """
    cleaned = _cleaned(text)
    if either := _EITHER.fullmatch(cleaned):
        if mark == UNKNOWN_MARK or (mark is None and either[1] == ","):
            raise ValueError(
                f"{text!r} has a decimal {'comma' if either[1] == ',' else 'point'} or a thousands "
                f"separator; write {cleaned}0 or {cleaned.replace(either[1], '')}"
            )
        return float(cleaned.replace(either[1], "." if mark in (None, either[1]) else ""))
    if grouped := _GROUPED.fullmatch(cleaned):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if _PLAIN.fullmatch(cleaned) and math.isfinite(value := float(cleaned.replace(",", "."))):
        return value
    raise ValueError(f"{text[:_LONGEST]!r} is not a number" if text else "is empty")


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


def parse_packed_angle(text: str) -> float:
    """Degrees, minutes and seconds with nothing between them, as in 0841135."""
    if not (packed := _PACKED.fullmatch(_cleaned(text))):
        raise ValueError(f"{text[:_LONGEST]!r} is not an angle as DDMMSS" if text else "is empty")
    return _degrees(text, packed.groups()[1:]) * (-1 if packed[1] else 1)


def _angle_parts(text: str) -> tuple[str, str, tuple[str | None, ...]] | None:
    """What stands before and after the size, and its degrees, minutes and seconds."""
    for letters, symbols in _LETTERED if len(text) <= _LONGEST else ():
        text = letters.sub(symbols, text)
    if signed := _SIGNED.fullmatch(_cleaned(text)):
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


def _cleaned(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).upper().split())
    if len(text) > _LONGEST:
        return ""
    # Spreadsheets keep a number as text by writing '1.5 or ="1.5".
    return re.sub(r"^'|^=\"(.*)\"$", r"\1", text).strip()
