"""The basins at a file's points. A point that has none loses no other."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.files import FilePath, Inputs
from topostore.notebook import basins_html
from topostore.products import own_basins
from topostore.products.gauge_stats import StatsColumns
from topostore.progress import Progress, report_count, silent
from topostore.quantities import UNITS
from topostore.spelling import spells_notes
from topostore.store.connection import translated_errors
from topostore.store.reading.placing import placed
from topostore.store.reading.queries import Reader, map_crs
from topostore.store.regions import any_joined_unit
from topostore.store.terrains import StoredInputs, open_connection, terrain_info
from topostore.tables.rows import Rows
from topostore.text import area_text
from topostore.vectors import Point, Points, Problem
from topostore.vectors.table import unique_names
from topostore.vectors.writer import write_rows

AREA_UNITS = {unit: float(UNITS["area"][unit]) for unit in ("m2", "ha", "km2", "mi2")}
MISFIT = 1.25
"""A basin this many times larger or smaller than expected is worth a note."""

_SECONDS_BETWEEN_REPORTS = 5
_LISTED_LINES = 8
_TYPES: dict[str, type] = {
    **dict.fromkeys(["outlet_x", "outlet_y", "snap_distance"], float),
    **dict.fromkeys(["thalweg_id", "downstream_id"], int),
    **dict.fromkeys(["touches_edge", "may_be_larger"], bool),
}
"""Of the columns that may be empty throughout."""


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


@spells_notes
@dataclass(frozen=True)
class Basins:
    """The basins of many points, and the problems of those that have none."""

    rows: Rows
    """One for each point that has a basin, in their order: its own columns, then the basin's."""
    problems: list[Problem]
    notes: list[str]
    _inputs: Inputs = field(default=(), repr=False, compare=False)

    def write(self, file: FilePath) -> list[str]:
        """Write the basins to a file.

        Args:
            file: It ends in .gpkg, .geojson, .shp, .fgb, .parquet or .csv. A CSV file gets no
                outlines.

        Returns:
            Notes on what the format cut short.
        """
        rows = self.rows
        if Path(file).suffix.lower() == ".csv":
            rows = Rows({name: rows[name] for name in rows.columns if name != "geom"})
        return write_rows(file, rows, "basins", spare=self._inputs, kind="MultiPolygon")

    def _repr_html_(self) -> str:
        return basins_html(self)


def basins_at(
    engine: Engine,
    name: str,
    points: Points,
    snapping: Snapping,
    progress: Progress = silent,
    *,
    is_region: bool = False,
    source: object = None,
    split: bool = False,
    stats: bool = False,
) -> Basins:
    """`source` is what the points were read from."""
    if (split or stats) and is_region:
        flag = "--split" if split else "--stats"
        raise InputError(f"{flag} needs a terrain, not a region. Name one of its units.")
    if split and stats:
        raise InputError(
            "--stats measures whole basins, and --split cuts them. Ask for each apart."
        )
    notes, problems = list(points.notes), list(points.problems)
    expected = _expected_areas(points, snapping, notes)
    found: list[tuple[Point, float | None, Any]] = []
    function = "region_basin_at" if is_region else "_doubted_basin_at"
    with open_connection(engine) as connection, connection.transaction():
        stored = any_joined_unit(connection, name) if is_region else name
        reader = Reader(connection, terrain_info(connection, stored, "thalwegs"))
        reader.check_threshold(snapping.min_area)  # it is no one point's fault
        reader = Reader(connection, replace(reader.terrain, name=name))
        measured = StatsColumns(reader, snapping.min_area) if stats else None
        crs, reported = points.crs, time.monotonic()
        if crs and not reader.terrain.crs:
            crs = None
            notes.append(
                "The terrain has no CRS, so the points are taken to be in its coordinates."
            )
        for done, (point, area) in enumerate(zip(points.points, expected, strict=True), 1):
            try:
                with translated_errors(), reader.connection.transaction():
                    if point.shape is None:
                        place = placed(reader.connection, reader.terrain, (point.x, point.y), crs)
                        snap = snapping.radius, area, snapping.min_area
                        [basin] = reader.call(function, place, *snap)
                    else:
                        basin = own_basins.of_shape(reader, point.shape, crs, split, is_region)
                    if measured:
                        measured.add(basin)
                found.append((point, area, basin))
            except InputError as error:
                problems.append(Problem(point.line, str(error), point.attributes))
            line = ""
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                reported, line = time.monotonic(), f"{done:,} of {len(points.points):,} points"
            report_count(progress, "points", done, len(points.points), line)
        added = own_basins.split_apart(reader, [basin for *_, basin in found]) if split else {}
    if measured:
        added = measured.columns()
        if shapes := [point for point, *_ in found if point.shape is not None]:
            notes.append(f"{_lines(shapes)}Only the basin of a point is measured by --stats.")
    rows = Rows(_columns(points.columns, found, snapping, added), map_crs(reader.terrain.crs))
    notes += _doubts(found, snapping, snapping.min_area or reader.terrain.min_area)
    problems.sort(key=lambda problem: problem.line)
    return Basins(rows, problems, notes, StoredInputs(engine, source))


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
    areas: list[float | None] = []
    for point, area in zip(points.points, points.numbers(matches[0]), strict=True):
        if isinstance(area, float) and not 0 < area < np.inf:
            area = ValueError(f"{area:g} is no area")
        if isinstance(area, ValueError):
            notes.append(f"Line {point.line} is snapped by distance: {matches[0]} {area}.")
            area = None
        areas.append(area and area * unit)
    return areas


def _columns(
    given: list[str],
    found: list[tuple[Point, float | None, Any]],
    snapping: Snapping,
    added: dict[str, Any],
) -> dict[str, NDArray[Any]]:
    """`added` are more columns, or ones that take the place of the basins' own."""
    if not found:
        return {}
    points, expected, basins = zip(*found, strict=True)
    place = "unit" if "unit" in basins[0]._fields else "thalweg_id"
    own = {
        "line": [point.line for point in points],
        "area": [basin.area for basin in basins],
        "expected_area": expected,
        "outlet_x": [basin.outlet and basin.outlet.x for basin in basins],
        "outlet_y": [basin.outlet and basin.outlet.y for basin in basins],
    }
    for name in ("snap_distance", "touches_edge", place):
        own[name] = [getattr(basin, name) for basin in basins]
    own["may_be_larger"] = [_may_be_larger(basin) for basin in basins]
    if snapping.expected_area is None:
        del own["expected_area"]
    if not points[0].line:  # it came from no file
        del own["line"]
    own |= {"geom": [basin.geom for basin in basins]} | added
    outlines = np.array(own.pop("geom"), object)
    taken = [name.lower() for name in (*own, "geom", "fid")]
    names = [f"point_{name}" if name.lower() in taken else name for name in given]
    theirs = {
        name: [point.attributes[column] for point in points]
        for name, column in zip(unique_names(names), given, strict=True)
    }
    columns = {name: _array(values) for name, values in (theirs | own).items()}
    for name in own.keys() & _TYPES:
        if all(value is None for value in own[name]):
            columns[name] = np.ma.masked_all(len(points), _TYPES[name])
    return columns | {"geom": outlines}


def _may_be_larger(basin: Any) -> bool | None:
    """Of a region's basin, only the edge is known."""
    return basin.may_be_larger if "may_be_larger" in basin._fields else basin.touches_edge or None


def _array(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray):
        return values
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
            point
            for point, _, basin in found
            if point.shape is None and basin.area < stream_area * (1 - 1e-9)
        ],
        "The area is far from the expected one. Check the place, --snap and --area-unit.": [
            point
            for point, area, basin in found
            if area and not area / MISFIT <= basin.area <= area * MISFIT
        ],
    }
    for point, _, basin in found:
        for doubt in shortfalls(basin) if point.shape is None else basin.shortfalls():
            doubts.setdefault(doubt, []).append(point)
    notes = [_lines(points) + doubt for doubt, points in doubts.items() if points]
    if len(notes) > _LISTED_LINES:  # one for each void
        notes[_LISTED_LINES:] = ["More basins may be larger: see their column may_be_larger."]
    return notes


def shortfalls(basin: Any) -> Iterator[str]:
    """Why a basin may be larger than the data shows."""
    is_known = getattr(basin, "may_be_larger", None) is not None
    if is_known and basin.void_id:
        yield (
            f"The basin may really be larger: the void at ({basin.void_place.x:.9g}, "
            f"{basin.void_place.y:.9g}) swallows {area_text(basin.void_drainage_area)} of drainage "
            "area. Reload the terrain with --holes bridge to let water cross it."
        )
    if basin.touches_edge and (basin.is_cut_by_edge if is_known else True):
        yield "The basin reaches the edge of the data, so it may really be larger."
    elif is_known and basin.is_cut_by_edge:
        yield (
            "The basin may really be larger: a river may enter it from the edge of the data, "
            "through a level reach or a depression."
        )
    elif not is_known and "unit" not in basin._fields:
        yield "Whether the basin may really be larger is not known until the terrain is reloaded."


def _lines(points: list[Point]) -> str:
    lines = ", ".join(str(point.line) for point in points[:_LISTED_LINES])
    if (more := len(points) - _LISTED_LINES) > 0:
        lines += f" and {more:,} more"
    return f"Line{'s' * (len(points) > 1)} {lines}: " if points[0].line else ""
