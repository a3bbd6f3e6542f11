"""`topostore condition`."""

from typing import Annotated, Any

import typer

from topostore.cli import reading, routing
from topostore.cli.console import Json, print_columns, print_json, stages, tell

_COUNTS = ("removed_pits", "kept_pits", "changed_cells", "changed_volume", "largest_change")


def _limit(metavar: str, text: str) -> Any:
    panel = "Remove only depressions within all of these"
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def condition(
    context: typer.Context,
    dem: Annotated[str, typer.Argument(metavar="DEM", help="A raster, or a folder of tiles.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="The new DEM: .tif or .asc.")],
    method: Annotated[
        str, typer.Option(metavar="fill|carve", help="Raise their floors, or cut their rims.")
    ] = "fill",
    max_depth: Annotated[float | None, _limit("METRES", "From the pit to the spill.")] = None,
    max_area: Annotated[float | None, _limit("M²", "Of the lake when full.")] = None,
    max_volume: Annotated[float | None, _limit("M³", "Of the lake when full.")] = None,
    culverts: routing.Culverts = None,
    sinks: routing.Sinks = None,
    edges: routing.Edges = None,
    crs: reading.Crs = None,
    nodata: reading.Nodata = None,
    band: reading.Band = None,
    z_unit: reading.ZUnit = None,
    sea_level: reading.SeaLevel = None,
    holes: reading.Holes = "outlet",
    clip: reading.Clip = None,
    resample: reading.Resample = False,
    as_json: Json = False,
) -> None:
    """Write a DEM without its depressions, or without the small ones. Needs no database."""
    from topostore.grid import check_raster_targets
    from topostore.rasters import conditioning

    check_raster_targets([dem], out, spare=[clip, culverts, sinks])
    with stages() as progress:
        result = conditioning.condition(
            dem,
            method,
            max_depth=max_depth,
            max_area=max_area,
            max_volume=max_volume,
            culverts=culverts,
            sinks=sinks,
            edges=edges,  # type: ignore[arg-type]
            progress=progress,
            **vars(reading.read_options(context)),
        )
        progress("writing")
        written = str(result.write(out))
    for note in result.notes:
        tell(f"Note: {note}")
    if as_json:
        counts = {name: getattr(result, name) for name in _COUNTS}
        print_json({"method": method, **counts, "type": written})
        return
    share = result.changed_cells / result.grid.cell_count
    print_columns(
        [
            ("pits", f"{result.removed_pits:,} removed, {result.kept_pits:,} kept"),
            (
                "raised" if method == "fill" else "lowered",
                f"{result.changed_cells:,} cells ({share:.1%}), "
                f"by up to {result.largest_change:,.3f} m",
            ),
            ("volume", f"{result.changed_volume:,.1f} m³"),
            ("type", written),
        ]
    )
