"""`topostore flood`."""

from typing import TYPE_CHECKING, Annotated

import typer

from topostore.cli.console import Json, Name, Url, flag, print_columns, print_json, stages, tell
from topostore.cli.measures import measure
from topostore.errors import InputError

if TYPE_CHECKING:
    from topostore.products.flooding import Flood

_LISTED_LAKES = 10
_VOLUMES = {
    "runoff_volume": "runoff",
    "stored_volume": "in lakes",
    "outflow_volume": "left the terrain",
    "sink_volume": "into sinks",
}


def flood(
    name: Name,
    runoff: Annotated[
        str,
        typer.Option(
            metavar="DEPTH|RASTER",
            help="The depth of water on every cell, in m or with a unit, as in 20mm; "
            "or the name of an attached raster of depths in m.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Also write the lakes (.gpkg, .geojson, .shp, .fgb, .csv, .parquet) "
            "or the water's depth (.tif, .asc).",
        ),
    ] = None,
    clip: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Give only the depths in these polygons, and the lakes that reach into them.",
        ),
    ] = None,
    store: Annotated[
        bool, flag("--store/--no-store", "Keep the lakes as the layer flood_lake.")
    ] = True,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Find the lakes that a depth of runoff leaves, as depressions fill, spill and merge.

    Example: topostore flood demo --runoff 20mm -o lakes.gpkg
    """
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    if output is not None:
        check_target("flood", output)  # before a server is started
    terrain = connect(url).terrain(name)
    if output is not None:
        check_target("flood", output, terrain)
    depth = runoff if runoff in terrain.attached else _depth(runoff)
    with stages() as progress:
        result = terrain.flood(depth, store=False, progress=progress, clip=clip)
        notes = list(result.notes)
        if output is not None:
            progress("writing")
            notes += result.write(output)
        if store:  # not until the file is safe
            progress("storing")
            terrain.store_flood(result)
    for note in notes:
        tell(f"Note: {note}")
    layer = f"{terrain.layer_schema}.flood_lake" if store else None
    (_print_json if as_json else _print_text)(result, layer)


def _depth(text: str) -> float | str:
    """Text that is like no number goes on, to be refused with the names of the rasters."""
    try:
        return measure(text, "length", "runoff")
    except InputError as error:
        if text[:1].isalpha():
            return text
        raise typer.BadParameter(str(error), param_hint="'--runoff'") from None


def _print_json(result: "Flood", layer: str | None) -> None:
    names = [name for name in result.lakes.columns if name != "geom"]
    lakes = [{name: getattr(lake, name) for name in names} for lake in result.lakes]
    volumes = {name: getattr(result, name) for name in _VOLUMES}
    print_json({"runoff": result.runoff, **volumes, "layer": layer, "lakes": lakes})


def _print_text(result: "Flood", layer: str | None) -> None:
    lakes, area = result.lakes, result.lakes["area"].sum()
    lines = [
        (label, f"{volume:,.1f} m³ ({volume / (result.runoff_volume or 1):.1%})")
        for name, label in _VOLUMES.items()
        if (volume := getattr(result, name)) or name != "sink_volume"
    ]
    where = "of the lakes in the clip" if result.is_clipped else f"{area / result.grid.area:.1%}"
    lines += [
        ("lakes", f"{len(lakes):,}, of which {lakes['is_full'].sum():,} are full"),
        ("under water", f"{area:,.1f} m² ({where})"),
    ]
    print_columns([*lines, ("layer", layer)] if layer else lines)
    largest = [
        (
            str(lake.depression_id),
            *(f"{metres:,.3f}" for metres in (lake.level, lake.depth)),
            *(f"{size:,.1f}" for size in (lake.area, lake.volume)),
            "yes" if lake.is_full else f"{min(lake.fullness, 0.99):.0%}",
            f"{lake.spill_volume:,.1f}",
        )
        for lake in lakes[:_LISTED_LAKES]
    ]
    if largest:
        print()
        heading = ("depression", "level, m", "depth, m", "area, m²", "volume, m³", "full")
        print_columns([(*heading, "spills, m³"), *largest])
