"""The options of every command that reads a DEM."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from topostore.grid.options import ReadOptions

_PANEL = "What the file does not say"


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, rich_help_panel=_PANEL, show_default=False
    )


Crs = Annotated[
    str | None,
    _option("--crs", "CRS", "Its CRS, such as EPSG:32611, or none. Nothing is reprojected."),
]
Nodata = Annotated[float | None, _option("--nodata", "VALUE", "A value that means no data.")]
Band = Annotated[
    str | None, _option("--band", "BAND", "A band's number or name, or a NetCDF variable.")
]
ZUnit = Annotated[
    str | None, _option("--z-unit", "UNIT", "The unit of the heights: m, dm, cm, mm, ft or us-ft.")
]
SeaLevel = Annotated[
    float | None,
    _option("--sea-level", "METRES", "What is this low and joined to the edge is outside."),
]
Holes = Annotated[
    str,
    _option(
        "--holes",
        "RULE",
        "Water leaves through voids (outlet, the default), goes round them (barrier) "
        "or crosses them (bridge).",
    ),
]
Clip = Annotated[str | None, _option("--clip", "FILE", "Keep only the cells in these polygons.")]
Resample = Annotated[
    bool,
    typer.Option(
        "--resample",
        help="Interpolate tiles of other cell sizes onto the grid of the finest.",
        rich_help_panel=_PANEL,
    ),
]


def read_options(context: typer.Context) -> "ReadOptions":
    """From a command whose parameters are named as the fields of ReadOptions are."""
    from dataclasses import fields

    from topostore.grid.options import ReadOptions

    return ReadOptions(**{field.name: context.params[field.name] for field in fields(ReadOptions)})
