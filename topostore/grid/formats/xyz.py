"""XYZ files: the centres of a regular grid's cells, one to a line, in any order."""

import math
import re
import warnings
from contextlib import suppress
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from topostore.errors import InputError
from topostore.grid.formats.plaintext import (
    chunks,
    number,
    sidecar_crs,
    sidecar_files,
    text_of,
    with_decimal_points,
)
from topostore.grid.memory import check_size
from topostore.grid.source_raster import FARTHEST, SourceRaster, strips
from topostore.grid.sources import Source
from topostore.text import COMMENT, DELIMITERS, split_line
from topostore.vectors.columns import HEIGHT, columns_named, coordinate_columns

Floats = NDArray[np.float64]

# Points that fill less of their grid than this, or lie further off it, in cells, are scattered.
MIN_FILL = 0.02
MAX_OFFSET = 0.1
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class Dialect(NamedTuple):
    skip: int
    delimiter: str
    width: int
    columns: list[int]
    """Of x, y and z."""


def xyz_dialect(source: Source, start: str) -> Dialect | None:
    """How a file that starts like this is laid out; None if it is of another format."""
    is_for_gdal = re.search(r"(?i)^DSAA|begin_of_head|\x00", start)  # Surfer, ISG, binary
    if is_for_gdal or source.suffix not in (".xyz", ".csv", ".tsv", ".txt", ".asc"):
        return None
    lines = start.split("\n")
    for at, line in enumerate(lines):
        for delimiter in DELIMITERS:
            fields = split_line(line, delimiter)
            above = (split_line(text, delimiter) for text in reversed(lines[:at]))
            columns = next(filter(None, map(_named_columns, above)), [0, 1, 2])
            if len(fields) <= max(columns) or COMMENT.match(line):
                continue
            if _is_point([fields[column] for column in columns]):
                return Dialect(at, delimiter, len(fields), columns)
    raise InputError(
        f"{source.name} is neither an ESRI ASCII grid nor lines of x, y and z. It needs an ncols "
        "header, or three columns of plain numbers without thousands separators."
    )


def _is_point(xyz: list[str]) -> bool:
    """Two numbers are enough, so that a faulty first point is reported, not taken for a title."""
    return sum(bool(_NUMBER.fullmatch(normalize("NFKC", field))) for field in xyz) >= 2


def _named_columns(names: list[str]) -> list[int] | None:
    names = names[1:] if names[:1] in (["#"], ["//"]) else names
    for x, y, _ in coordinate_columns(names):
        others = [at for at, name in enumerate(names) if name and at not in (x, y)]
        heights = [at for at in columns_named(names, HEIGHT) if at in others]
        if heights or len(others) == 1:
            return [x, y, (heights or others)[0]]
    return None


def xyz_tile(source: Source, dialect: Dialect) -> SourceRaster:
    with text_of(source) as text:
        parts = [
            _points(chunk, line, dialect, source) for line, chunk in chunks(text, dialect.skip)
        ]
    x, y, heights = np.concatenate(parts).T
    del parts
    (col, dx), (row, dy) = _steps(x, source), _steps(-y, source)
    dx, dy = dx or dy or 1, dy or dx or 1
    shape = int(row.max()) + 1, int(col.max()) + 1
    if len(heights) < MIN_FILL * shape[0] * shape[1]:
        raise _scattered(source)
    check_size(source.name, shape, 8)
    z = np.full(shape, np.nan)
    z[row, col] = heights
    if (differs := (z[row, col] != heights) & (heights == heights)).any():
        at = differs.argmax()
        raise InputError(f"{source.name} has two heights at {x[at]:.10g}, {y[at]:.10g}. Keep one.")
    transform = Affine(dx, 0, x.min() - dx / 2, 0, -dy, y.max() + dy / 2)
    notes = []
    if dialect.width > 3:
        numbers = (column + 1 for column in dialect.columns)
        notes.append("Columns {}, {} and {} are read as x, y and z.".format(*numbers))
    crs = sidecar_crs(source, notes)
    return SourceRaster(
        source.name,
        shape,
        transform,
        crs,
        z.dtype,
        lambda at: strips(z[at]),
        notes=tuple(notes),
        files=sidecar_files(source),
    )


def _points(chunk: str, line: int, dialect: Dialect, source: Source) -> Floats:
    if "#" in chunk:
        chunk = COMMENT.sub("", chunk)
    if dialect.delimiter != ",":
        chunk = with_decimal_points(chunk, line, source)
    lines = chunk.split("\n")
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a chunk of blank lines
        delimiter = dialect.delimiter.strip(" ") or None
        table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        if table.shape[1] == dialect.width and np.isfinite(table[:, dialect.columns[:2]]).all():
            return table[:, dialect.columns]
    points = []
    for at, text in enumerate(lines, line):
        fields = split_line(text, dialect.delimiter)
        if not any(fields):
            continue
        if len(fields) <= max(dialect.columns) or any(fields[dialect.width :]):
            raise InputError(
                f"Line {at} of {source.name} has {len(fields)} fields, and the first point "
                f"{dialect.width}. Correct it, or fetch the file again if it is truncated."
            )
        points.append([number(fields[column], at, source) for column in dialect.columns])
        if not math.isfinite(points[-1][0] + points[-1][1]):
            raise InputError(f"Line {at} of {source.name} lacks its x or y. Remove it.")
    return np.array(points).reshape(-1, 3)


def _steps(values: Floats, source: Source) -> tuple[NDArray[np.int64], float]:
    """Each value's place on an even scale, and the scale's step; 0 if all values are one."""
    levels = np.unique(values)
    if np.abs(levels).max() > FARTHEST:
        raise InputError(f"{source.name} has an x or y beyond any map. Remove that point.")
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-12 * np.abs(levels).max()]
    if not gaps.size:
        return np.zeros(len(values), np.int64), 0
    # Coordinates are rounded, so only the whole span gives the step precisely.
    single = gaps[gaps < 1.5 * gaps.min()]
    step = float(f"{np.ptp(levels) / np.rint(gaps / single.mean()).sum():.12g}")
    places = (values - levels[0]) / step
    if 2 * len(single) < len(gaps) or not np.abs(places - np.rint(places)).max() <= MAX_OFFSET:
        raise _scattered(source)
    return np.rint(places).astype(np.int64), step


def _scattered(source: Source) -> InputError:
    return InputError(
        f"The points in {source.name} are not on a regular grid. "
        "Interpolate a DEM from them first, with gdal_grid or PDAL."
    )
