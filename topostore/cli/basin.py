"""`topostore basin`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import Json, Name, Url, bars, flag, print_columns, print_json, tell
from topostore.errors import InputError
from topostore.quantities import parse_quantity

if TYPE_CHECKING:
    from topostore.products.gauges import Basins
    from topostore.vectors import Points

SETTINGS = {"ignore_unknown_options": True}
"""Without it, a negative coordinate would be taken for an option."""

_LISTED_PROBLEMS = 20
_HEADINGS = {
    "area": "area, m²",
    "drainage_area": "drainage area, m²",
    "expected_area": "expected, m²",
    "snap_distance": "moved, m",
    **{name: f"{name}, m" for name in ("perimeter", "longest_path", "stream_length")},
    **{f"z_{which}": f"z_{which}, m" for which in ("outlet", "min", "mean", "max")},
    **{name: f"{name}, m/m" for name in ("mean_slope", "slope_10_85")},
    "fill_volume": "fill_volume, m³",
}


def _option(*names: str, metavar: str, text: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def basin(
    name: Name,
    place: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="X Y",
            help="The outlet, with its easting or longitude first.",
            show_default=False,
        ),
    ] = None,
    points: Annotated[
        str | None,
        _option(
            "--points",
            metavar="FILE",
            text="Take the points, lines or polygons of this table or vector file.",
        ),
    ] = None,
    snap: Annotated[
        float,
        _option(
            "--snap",
            metavar="METRES",
            text="Move each point onto a stream that is at most this far away.",
        ),
    ] = 0,
    expected_area: Annotated[
        str | None,
        _option(
            "--expected-area",
            metavar="AREA|COLUMN",
            text="Snap to the stream that drains about this much, and not to the nearest. "
            "It may be a column of --points.",
        ),
    ] = None,
    area_unit: Annotated[
        str,
        _option(
            "--area-unit", metavar="m2|ha|km2|mi2", text="The unit of --expected-area. Default: m2."
        ),
    ] = "m2",
    min_area: Annotated[
        float | None,
        _option("--min-area", metavar="M²", text="Snap to no stream smaller than this."),
    ] = None,
    crs: Annotated[
        str | None,
        _option(
            "--crs",
            metavar="CRS",
            text="The CRS of the points. Default: the file's, else the terrain's.",
        ),
    ] = None,
    split: Annotated[
        bool,
        flag("--split", "Give basins that do not overlap, each with the next one downstream."),
    ] = False,
    stats: Annotated[
        bool, flag("--stats", "Add each basin's heights, slopes, lengths and attached rasters.")
    ] = False,
    output: Annotated[
        str | None,
        _option(
            "--output",
            "-o",
            metavar="FILE",
            text="Write the basins to a .gpkg, .geojson, .shp, .fgb, .csv or .parquet file.",
        ),
    ] = None,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Delineate the watershed of a point, or of each point in a file.

    Example: topostore basin demo -84.193 36.585 --snap 300 -o basin.gpkg
    """
    from topostore.api.gauges import checked_snapping, named_basins
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    snapping = checked_snapping(snap, *_expected(expected_area, area_unit), min_area)
    if output is not None:
        check_target("basins", output, inputs=[points] if points else [])
    given = _given_points(place or [], points, crs)
    store = connect(url)
    if output is not None:
        check_target("basins", output, store)
    with bars(tell) as progress:
        basins = named_basins(
            store.engine, name, given, snapping, progress, points, split=split, stats=stats
        )
    if points is None and basins.problems:
        raise InputError(basins.problems[0].message)
    _tell_doubts(basins, given.coordinate_columns)
    if not basins.rows:
        raise InputError(f"No point of {points} has a basin in {name!r}. Nothing was written.")
    if output is not None:
        for note in basins.write(output):
            tell(f"Note: {note}")
    _print_basins(basins, points is None, output, as_json)


def _expected(text: str | None, unit: str) -> tuple[float | str | None, str]:
    """A number or a column's name, and its unit. An area such as 64km2 brings its own."""
    with suppress(ValueError):
        return text and float(text), unit
    with suppress(InputError):
        if text and any(map(str.isalpha, text)):
            return parse_quantity(text, "area"), "m2"
    return text, unit


def _given_points(place: list[str], file: str | None, crs: str | None) -> "Points":
    from topostore.crs import parse_crs
    from topostore.vectors import Point, Points, read_points
    from topostore.vectors.coordinates import parse_place

    for word in place:
        if word.startswith("-") and word.lstrip("-")[:1].isalpha():
            raise InputError(f"There is no option {word}. See topostore basin --help.")
    if file is not None and not place:
        return read_points(file, crs, shapes=True)
    if file is not None or len(place) != 2:
        raise InputError("Give either one point as X Y, or a file of them as --points FILE.")
    try:
        x, y = parse_place(*place)
    except ValueError as error:
        raise InputError(f"The coordinate {error}.") from None
    return Points([], parse_crs(crs), [Point(0, x, y, {})])


def _tell_doubts(basins: "Basins", coordinates: list[str]) -> None:
    for note in basins.notes:
        tell(f"Note: {note}")
    for problem in basins.problems[:_LISTED_PROBLEMS]:
        others = (value for name, value in problem.attributes.items() if name not in coordinates)
        label = next((f" ({value!r})" for value in others if value), "")
        tell(f"Left out line {problem.line}{label}: {problem.message}")
    if (more := len(basins.problems) - _LISTED_PROBLEMS) > 0:
        tell(f"Left out {more:,} more. --json lists them all.")


def _print_basins(basins: "Basins", is_one: bool, output: str | None, as_json: bool) -> None:
    names, rows = basins.rows.columns[:-1], [row[:-1] for row in basins.rows]
    if as_json:
        records = [dict(zip(names, row, strict=True)) for row in rows]
        problems = [{"line": bad.line, "message": bad.message} for bad in basins.problems]
        print_json(records[0] if is_one else {"basins": records, "problems": problems})
        return
    lines = [[_HEADINGS.get(name, name) for name in names], *(map(_text, row) for row in rows)]
    if is_one:
        print_columns(list(zip(*lines, strict=True)))
    elif output is None:
        print_columns([*map(list, lines)])
    if output is not None:
        left_out = f" Points left out: {len(basins.problems):,}." * bool(basins.problems)
        print(f"Wrote {len(rows):,} basin{'s' * (len(rows) > 1)} to {output}.{left_out}")


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}" if abs(value) < 1e10 else f"{value:.0f}"
    return "".join(
        one if one.isprintable() else " " for one in ("" if value is None else str(value))
    )
