"""`topostore load` and `reload`."""

from typing import TYPE_CHECKING, Annotated

import typer

from topostore.cli import reading, routing
from topostore.cli import units as by_units
from topostore.cli.console import Json, Name, Url, flag, stages, tell
from topostore.cli.terrains import print_terrain

if TYPE_CHECKING:
    from topostore.store.catalog import TerrainInfo


def load(
    context: typer.Context,
    dems: Annotated[
        list[str],
        typer.Argument(metavar="DEM", help="A raster; several, or a folder, are one mosaic."),
    ],
    name: Annotated[
        str | None, typer.Option(help="Default: the file's stem.", show_default=False)
    ] = None,
    min_area: Annotated[
        float | None,
        typer.Option(
            metavar="M²",
            help="The stored detail; 0 keeps all. Default: 200 cells, fewer on a small grid.",
            show_default=False,
        ),
    ] = None,
    layers: Annotated[
        str, typer.Option(metavar="A,B", help="Which to store.")
    ] = "thalwegs,ridges,depressions,surface",
    flow: Annotated[str, typer.Option(metavar="d8-ltd|d8", help="Flow directions.")] = "d8-ltd",
    replace: Annotated[bool, flag("--replace", "Replace a terrain of the same name.")] = False,
    culverts: routing.Culverts = None,
    sinks: routing.Sinks = None,
    edges: routing.Edges = None,
    distributaries: Annotated[
        bool,
        flag("--distributaries", "Share the surface network's flow by slope."),
    ] = False,
    crs: reading.Crs = None,
    nodata: reading.Nodata = None,
    band: reading.Band = None,
    z_unit: reading.ZUnit = None,
    sea_level: reading.SeaLevel = None,
    holes: reading.Holes = "outlet",
    clip: reading.Clip = None,
    resample: reading.Resample = False,
    units: by_units.Units = None,
    unit_field: by_units.UnitField = None,
    scheduler: by_units.Scheduler = None,
    workers: by_units.Workers = None,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Extract a DEM's structures and store them. The file is not changed."""
    from topostore.api.store import connect
    from topostore.extraction.options import ExtractOptions

    extracting = ExtractOptions(min_area, layers, flow, culverts, sinks, distributaries, edges)  # type: ignore[arg-type]
    options = vars(reading.read_options(context)) | vars(extracting)
    if (units, unit_field, scheduler, workers) != (None,) * 4:
        return by_units.load_units(context, options)
    with stages() as progress:
        terrain = connect(url).load(dems, name, replace=replace, progress=progress, **options)
    _print_loaded(terrain.info, as_json)


def reload(
    context: typer.Context,
    name: Name,
    min_area: Annotated[
        float | None, typer.Option(metavar="M²", help="The stored detail; 0 keeps all.")
    ] = None,
    layers: Annotated[str | None, typer.Option(metavar="A,B", help="Which to store.")] = None,
    flow: Annotated[str | None, typer.Option(metavar="d8-ltd|d8", help="Flow directions.")] = None,
    culverts: routing.Culverts = None,
    sinks: routing.Sinks = None,
    edges: routing.Edges = None,
    distributaries: Annotated[
        bool | None,
        flag("--distributaries/--no-distributaries", "Share the surface network's flow by slope."),
    ] = None,
    crs: reading.Crs = None,
    nodata: reading.Nodata = None,
    z_unit: reading.ZUnit = None,
    sea_level: reading.SeaLevel = None,
    holes: Annotated[
        str | None, typer.Option(metavar="outlet|barrier|bridge", help="What water does at voids.")
    ] = None,
    clip: reading.Clip = None,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Extract a terrain again from its stored heights. What is not given stays as it was."""
    from topostore.api.store import connect

    given = {key: value for key, value in context.params.items() if value is not None}
    options = {key: given[key] for key in given.keys() - {"name", "as_json", "url"}}
    with stages() as progress:
        terrain = connect(url).terrain(name).reload(progress=progress, **options)
    _print_loaded(terrain.info, as_json)


def _print_loaded(terrain: "TerrainInfo", as_json: bool) -> None:
    for note in terrain.notes:
        tell(f"Note: {note}")
    print_terrain(terrain, as_json, with_notes=False)
