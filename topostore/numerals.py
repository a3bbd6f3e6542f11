"""Numbers as people and spreadsheets write them: 5 119 474,9 or −1,234.5."""

import math
import re
import unicodedata
from collections.abc import Iterable

LONGEST = 100
"""Longer text is no number."""
UNKNOWN_MARK = "?"
"""As a decimal mark: neither 1.234 nor 1,234 can be read."""

_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_PLAIN = re.compile(r"[-+]?(\d+(?:[.,]\d*)?|[.,]\d+)(E[-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_TYPOGRAPHY = str.maketrans("−–’′´″”º˚", "--'''\"\"°°")


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that a table's unambiguous numbers use, if they agree."""
    marks = set()
    for text in map(normalized, texts):
        if _EITHER.fullmatch(text) or not (_GROUPED.fullmatch(text) or _PLAIN.fullmatch(text)):
            continue
        if found := re.findall("[.,]", text):
            is_grouping = found.count(found[-1]) > 1
            marks.add({".": ",", ",": "."}[found[-1]] if is_grouping else found[-1])
    return marks.pop() if len(marks) == 1 else None


def doubtful_mark(text: str) -> str | None:
    """The mark in a number such as 1,234, which may be decimal or separate thousands."""
    either = _EITHER.fullmatch(normalized(text))
    return either[1] if either else None


def parse_number(text: str, mark: str | None) -> float:
    """The number, or a ValueError that says why there is none.

    The decimal `mark` settles 1,234 and 1.234. With None, only the second is read, as a fraction.
    """
    cleaned = normalized(text)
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
    raise ValueError(f"{text[:LONGEST]!r} is not a number" if text else "is empty")


def normalized(text: str) -> str:
    """In capitals, with plain signs and single blanks."""
    text = " ".join(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).upper().split())
    if len(text) > LONGEST:
        return ""
    # Spreadsheets keep a number as text by writing '1.5 or ="1.5".
    return re.sub(r"^'|^=\"(.*)\"$", r"\1", text).strip()
