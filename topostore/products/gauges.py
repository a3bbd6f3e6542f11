"""The basins at a file's points. A point that has none loses no other."""

import csv
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.progress import Progress, silent
from topostore.rows import Rows
from topostore.store.catalog import StoredInputs, session, terrain_info
from topostore.store.connection import translated_errors
from topostore.store.placing import placed
from topostore.store.queries import Reader, map_crs
from topostore.text import as_csv_cell
from topostore.vectors.coordinates import decimal_mark, parse_coordinate
from topostore.vectors.points import Point, Points, Problem
from topostore.vectors.table import unique_names
from topostore.vectors.writer import GEOJSON_SUFFIXES, write_layer

SUFFIXES = (".gpkg", *GEOJSON_SUFFIXES, ".csv")
AREA_UNITS = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "mi2": 1609.344**2}
MISFIT = 1.25
"""A basin this many times larger or smaller than expected is worth a note."""

_SECONDS_BETWEEN_REPORTS = 5
_LISTED_LINES = 8
_A_UNIT = """
SELECT min(name) FROM topo.terrain JOIN topo.unit ON terrain_id = id
WHERE region = %(name)s AND NOT EXISTS (SELECT FROM topo.terrain WHERE name = %(name)s)
"""


@dataclass(frozen=True)
class Snapping:
    radius: float = 0
    expected_area: float | str | None = None
    """One area for all points, or the name of their column of areas."""
    area_unit: str = "m2"
    """Of `expected_area`."""
    min_area: float | None = None

    def __post_init__(self) -> None:
        if not self.radius >= 0:
            raise InputError(f"--snap must be a distance of 0 m or more, not {self.radius}.")
        if self.area_unit not in AREA_UNITS:
            raise InputError(f"--area-unit takes {', '.join(AREA_UNITS)}, not {self.area_unit!r}.")
        if self.expected_area is not None and not self.radius:
            raise InputError("--expected-area chooses among the streams near a point. Give --snap.")
        if isinstance(self.expected_area, float) and not 0 < self.expected_area < np.inf:
            raise InputError(f"--expected-area must be above 0, not {self.expected_area}.")


@dataclass(frozen=True)
class Basins:
    rows: Rows
    """One for each point that has a basin, in their order: its own columns, then the basin's."""
    problems: list[Problem]
    notes: list[str]
    _inputs: Inputs = field(default=(), repr=False, compare=False)

    def write(self, file: FilePath) -> None:
        """A CSV file gets no outlines."""
        check_basins_target(file, self._inputs)
        with written_whole(file, spare=self._inputs) as scratch:
            if scratch.suffix.lower() != ".csv":
                return write_layer(scratch, self.rows, "basins", kind="MultiPolygon")
            with scratch.open("w", encoding="utf-8", newline="") as stream:
                lines = (self.rows.columns, *self.rows)
                csv.writer(stream).writerows(map(as_csv_cell, line[:-1]) for line in lines)


def check_basins_target(file: FilePath, spare: Inputs) -> None:
    path = Path(file)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End it in {', '.join(SUFFIXES)}.")
    check_targets(path, spare=spare)


def basins_at(
    engine: Engine,
    name: str,
    points: Points,
    snapping: Snapping,
    progress: Progress = silent,
    *,
    source: object = None,
) -> Basins:
    """`name` is a terrain's or a region's. `source` is what the points were read from."""
    notes, problems = list(points.notes), list(points.problems)
    expected = _expected_areas(points, snapping, notes)
    found: list[tuple[Point, float | None, Any]] = []
    with _source(engine, name, snapping.min_area) as (reader, function):
        crs, reported = points.crs, time.monotonic()
        if crs and not reader.terrain.crs:
            crs = None
            notes.append(
                "The terrain has no CRS, so the points are taken to be in its coordinates."
            )
        for done, (point, area) in enumerate(zip(points.points, expected, strict=True), 1):
            try:
                with translated_errors(), reader.connection.transaction():
                    place = placed(reader.connection, reader.terrain, (point.x, point.y), crs)
                    [basin] = reader.call(function, place, snapping.radius, area, snapping.min_area)
                found.append((point, area, basin))
            except InputError as error:
                problems.append(Problem(point.line, str(error), point.attributes))
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                reported = time.monotonic()
                progress(f"{done:,} of {len(points.points):,} points")
    rows = Rows(_columns(points.columns, found, snapping), map_crs(reader.terrain.crs))
    notes += _doubts(found, snapping, snapping.min_area or reader.terrain.min_area)
    problems.sort(key=lambda problem: problem.line)
    return Basins(rows, problems, notes, StoredInputs(engine, source))


@contextmanager
def _source(engine: Engine, name: str, min_area: float | None) -> Iterator[tuple[Reader, str]]:
    """A reader of one version of the terrain, and its function for a basin."""
    with session(engine) as connection, connection.transaction():
        [(unit,)] = connection.execute(_A_UNIT, {"name": name})
        terrain = terrain_info(connection, unit or name, "thalwegs")
        check = "SELECT topo._threshold(topo._terrain(%s), %s)"
        connection.execute(check, [terrain.name, min_area])  # it is no one point's fault
        reader = Reader(connection, replace(terrain, name=name))
        yield reader, "region_basin_at" if unit else "basin_at"


def _expected_areas(points: Points, snapping: Snapping, notes: list[str]) -> list[float | None]:
    given, unit = snapping.expected_area, AREA_UNITS[snapping.area_unit]
    if not isinstance(given, str):
        return [given and given * unit] * len(points.points)
    matches = [name for name in points.columns if name.casefold() == given.casefold()]
    if not matches:
        raise InputError(
            f"--expected-area must be a number or a column of --points, not {given!r}. "
            f"The columns are: {', '.join(points.columns) or 'none'}."
        )
    values = [point.attributes[matches[0]] for point in points.points]
    mark = decimal_mark(value for value in values if isinstance(value, str))
    areas: list[float | None] = []
    for point, value in zip(points.points, values, strict=True):
        try:
            area = parse_coordinate(value, mark) if isinstance(value, str) else value
            if area is not None and not 0 < area < np.inf:
                raise ValueError(f"{value} is no area")
        except (ValueError, TypeError) as error:
            area = None
            notes.append(f"Line {point.line} is snapped by distance: {matches[0]} {error}.")
        areas.append(area and area * unit)
    return areas


def _columns(
    given: list[str], found: list[tuple[Point, float | None, Any]], snapping: Snapping
) -> dict[str, NDArray[Any]]:
    if not found:
        return {}
    points, expected, basins = zip(*found, strict=True)
    place = "unit" if "unit" in basins[0]._fields else "thalweg_id"
    own = {
        "line": [point.line for point in points],
        "area": [basin.area for basin in basins],
        "expected_area": expected,
        "outlet_x": [basin.outlet.x for basin in basins],
        "outlet_y": [basin.outlet.y for basin in basins],
    }
    for name in ("snap_distance", "touches_edge", place):
        own[name] = [getattr(basin, name) for basin in basins]
    if snapping.expected_area is None:
        del own["expected_area"]
    if not points[0].line:  # it came from no file
        del own["line"]
    taken = [*own, "geom", "fid"]
    names = [f"point_{name}" if name.lower() in taken else name for name in given]
    theirs = {
        name: [point.attributes[column] for point in points]
        for name, column in zip(unique_names(names), given, strict=True)
    }
    columns = {name: _array(values) for name, values in (theirs | own).items()}
    columns[place] = columns[place] if any(own[place]) else np.ma.masked_all(len(points), int)
    return columns | {"geom": np.array([basin.geom for basin in basins], object)}


def _array(values: Any) -> NDArray[Any]:
    kinds = {type(value) for value in values} - {type(None)}
    if not kinds or not kinds <= {bool, int, float}:
        return np.array([None if value is None else str(value) for value in values], object)
    filler = kinds.pop()()
    numbers = [filler if value is None else value for value in values]
    return np.ma.masked_array(numbers, [value is None for value in values])


def _doubts(
    found: list[tuple[Point, float | None, Any]], snapping: Snapping, stream_area: float
) -> list[str]:
    remedy = "A larger --snap" if snapping.radius else "--snap METRES"
    doubts = {
        f"The outlet is on no stream, so the basin is small. {remedy} moves it onto one.": [
            point for point, _, basin in found if basin.area < stream_area * (1 - 1e-9)
        ],
        "The area is far from the expected one. Check the place, --snap and --area-unit.": [
            point
            for point, area, basin in found
            if area and not area / MISFIT <= basin.area <= area * MISFIT
        ],
        "The basin reaches the edge of the data, so it may really be larger.": [
            point for point, _, basin in found if basin.touches_edge
        ],
    }
    return [_lines(points) + doubt for doubt, points in doubts.items() if points]


def _lines(points: list[Point]) -> str:
    lines = ", ".join(str(point.line) for point in points[:_LISTED_LINES])
    if (more := len(points) - _LISTED_LINES) > 0:
        lines += f" and {more:,} more"
    return f"Line{'s' * (len(points) > 1)} {lines}: " if points[0].line else ""
