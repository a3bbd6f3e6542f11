"""`topostore load` and `reload`."""

from os.path import lexists
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli import units as by_units
from topostore.cli.console import Json, Name, Url, flag, stages, tell
from topostore.cli.db import warn_of_postgis
from topostore.cli.load_options import takes_options
from topostore.cli.terrains import print_terrain
from topostore.options import OPTIONS

if TYPE_CHECKING:
    from topostore.store.terrains import TerrainInfo


@takes_options(*OPTIONS)
def load(
    context: typer.Context,
    dems: Annotated[
        list[str],
        typer.Argument(
            metavar="DEM",
            help="A raster or a stored terrain. Several rasters, or a folder, are one mosaic.",
        ),
    ],
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            metavar="NAME",
            help="The terrain's name. Default: the file's, without its suffix.",
            show_default=False,
        ),
    ] = None,
    replace: Annotated[bool, flag("--replace", "Replace a terrain of the same name.")] = False,
    chunk_size: by_units.ChunkSize = None,
    units: by_units.Units = None,
    unit_field: by_units.UnitField = None,
    scheduler: by_units.Scheduler = None,
    workers: by_units.Workers = None,
    as_json: Json = False,
    url: Url = None,
    **options: Any,
) -> None:
    """Load a DEM as a terrain: store its streams, ridges and depressions. The file is not changed.

    Example: topostore load dem.tif --name valley
    """
    from topostore.api.store import connect

    if (units, unit_field) != (None, None):
        return by_units.load_units(context, options)
    options |= {"chunk_size": chunk_size, "client": scheduler, "workers": workers}
    with stages() as progress:
        store = connect(url)
        is_stored = len(dems) == 1 and not lexists(dems[0]) and dems[0] in store
        dem = store.terrain(dems[0]) if is_stored else dems
        terrain = store.load(dem, name, replace=replace, progress=progress, **options)
    warn_of_postgis(terrain.engine)
    _print_loaded(terrain.info, as_json)


@takes_options(*(name for name in OPTIONS if name not in ("band", "resample")), can_undo=True)
def reload(
    name: Name,
    chunk_size: by_units.ChunkSize = None,
    scheduler: by_units.Scheduler = None,
    workers: by_units.Workers = None,
    as_json: Json = False,
    url: Url = None,
    **options: Any,
) -> None:
    """Extract a terrain again from its stored heights. What is not given stays as it was.

    Example: topostore reload valley --culverts culverts.gpkg
    """
    from topostore.api.store import connect

    options |= {"chunk_size": chunk_size, "client": scheduler, "workers": workers}
    with stages() as progress:
        terrain = connect(url).terrain(name).reload(progress=progress, **options)
    _print_loaded(terrain.info, as_json)


def _print_loaded(terrain: "TerrainInfo", as_json: bool) -> None:
    for note in terrain.notes:
        tell(f"Note: {note}")
    print_terrain(terrain, as_json, with_notes=False)
