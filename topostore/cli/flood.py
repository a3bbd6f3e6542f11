"""`topostore flood`."""

from typing import TYPE_CHECKING, Annotated

import typer

from topostore.cli.console import Json, Name, Url, flag, print_columns, print_json, stages, tell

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
        float, typer.Option(metavar="METRES", help="The depth of water that falls on every cell.")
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
    store: Annotated[
        bool, flag("--store/--no-store", "Keep the lakes as the layer flood_lake.")
    ] = True,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Fill, spill and merge: which lakes a depth of runoff leaves, and how high they stand."""
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    if output is not None:
        check_target("flood", output)  # before a server is started
    terrain = connect(url).terrain(name)
    if output is not None:
        check_target("flood", output, terrain)
    notes = []
    with stages() as progress:
        result = terrain.flood(runoff, store=False, progress=progress)
        if output is not None:
            progress("writing")
            notes = result.write(output)
        if store:  # not until the file is safe
            progress("storing")
            terrain.store_flood(result)
    for note in notes:
        tell(f"Note: {note}")
    layer = f"{terrain.layer_schema}.flood_lake" if store else None
    (_print_json if as_json else _print_text)(result, layer)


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
    lines += [
        ("lakes", f"{len(lakes):,}, of which {lakes['is_full'].sum():,} are full"),
        ("under water", f"{area:,.1f} m² ({area / result.grid.area:.1%})"),
    ]
    print_columns([*lines, ("layer", layer)] if layer else lines)
    largest = [
        (
            str(lake.depression_id),
            *(f"{metres:,.3f}" for metres in (lake.level, lake.depth)),
            *(f"{size:,.1f}" for size in (lake.area, lake.volume)),
            "yes" if lake.is_full else "no",
        )
        for lake in lakes[:_LISTED_LAKES]
    ]
    if largest:
        print()
        heading = ("depression", "level, m", "depth, m", "area, m²", "volume, m³", "full")
        print_columns([heading, *largest])
