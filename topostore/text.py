"""Text as people save and read it: any common encoding, line end and separator."""

import codecs
import csv
import io
import re
from typing import IO

DELIMITERS = ("\t", ";", "|", ",", " ")
# What spreadsheets and statistics programs write for a missing number.
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nodata", "*", "-"}
# A line that starts with #REF!, #N/A or #12 is a row, not a comment.
COMMENT = re.compile(r"^#(?![A-Z/0]+[!?]|N/A|\d).*", re.MULTILINE)

_FORMULA = re.compile(r"\s*(?![-+]([\d., ]*([eE][-+]?\d+)?|Infinity)$)[-+=@]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16: every other byte of digits and separators is zero.
    even, odd = start[:512:2].count(0), start[1:512:2].count(0)
    if max(even, odd) > len(start[:512]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def as_text(stream: IO[bytes]) -> IO[str]:
    """For files of numbers, in which the code page of a title does not matter."""
    encoding = unicode_encoding(stream.read(512))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, errors="replace")


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed fields of one line. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        fields = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [trimmed(field) for field in fields]


def trimmed(field: str) -> str:
    return field.strip().strip("\ufeff\u200b\x1a").strip()


def as_csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def area_text(square_metres: float) -> str:
    return f"{square_metres / 1e6:,.2f} km²" if square_metres >= 1e5 else f"{square_metres:,.0f} m²"
