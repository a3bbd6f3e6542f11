"""Points as they were read, with the rows that could not be."""

from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from pyproj import CRS

from topostore.errors import LimitError
from topostore.numerals import UNKNOWN_MARK, decimal_mark, parse_number

MAX_POINTS = 1_000_000
MAX_BYTES = 1 << 30


class Point(NamedTuple):
    line: int
    """Its line in a table, or its place in a vector layer or a list, from 1."""
    x: float
    y: float
    attributes: dict[str, Any]
    shape: Any = None
    """The line or polygon that it stands for, where those are taken. Then x and y are a vertex."""


class Problem(NamedTuple):
    """A point that was left out: its line in the file, the reason, and its own columns."""

    line: int
    message: str
    attributes: dict[str, Any]


@dataclass
class Points:
    columns: list[str]
    """The keys of every point's attributes. A CSV file's values stay text, so 007 stays 007."""
    crs: CRS | None
    """None if unknown."""
    points: list[Point] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    coordinate_columns: list[str] = field(default_factory=list)
    """Those of `columns` that x and y were read from."""
    srid: int = 0
    """The SRID that the geometries had, if that is what says where they are."""
    decimal_mark: str | None = None
    """The one that the table uses, as `parse_number` takes it."""
    has_semicolons: bool = False

    def numbers(self, column: str) -> list[float | ValueError | None]:
        """Each point's number in a column: None if it is empty, or why it is no number."""
        values = [point.attributes[column] for point in self.points]
        own = decimal_mark(value for value in values if isinstance(value, str))
        # Semicolons come with decimal commas, even beside coordinates pasted in with points.
        is_mixed = self.has_semicolons and self.decimal_mark == "."
        mark = own or (None if is_mixed else self.decimal_mark)
        return [_number(value, mark, self.has_semicolons) for value in values]


def too_many(name: str) -> LimitError:
    return LimitError(f"Cannot read {name}: the limit is {MAX_POINTS:,} points or 1 GB. Split it.")


def _number(value: Any, mark: str | None, has_semicolons: bool) -> float | ValueError | None:
    if value is None:
        return None
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return float(value)
    if mark == UNKNOWN_MARK and has_semicolons and "," in str(value):
        mark = ","
    try:
        return parse_number(str(value), mark)
    except ValueError as error:
        return error
