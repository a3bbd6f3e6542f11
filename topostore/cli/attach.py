"""`topostore attach` and `detach`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import Json, Name, Url, bars, flag, print_json, tell
from topostore.cli.load_options import takes_options

if TYPE_CHECKING:
    from topostore.store.reading.attached import Attached


@takes_options("band", "nodata")
def attach(
    name: Name,
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="A raster; several, or a folder, are one mosaic."),
    ],
    raster: Annotated[
        str, typer.Option("--as", metavar="RASTER", help="The name to know it by, such as rain.")
    ],
    classes: Annotated[
        bool, flag("--classes", "Its values are classes, such as land cover, and not amounts.")
    ] = False,
    replace: Annotated[bool, flag("--replace", "Replace a raster of the same name.")] = False,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs",
            metavar="CRS",
            help="The raster's own CRS, such as EPSG:4326.",
            rich_help_panel="What the file does not say",
        ),
    ] = None,
    as_json: Json = False,
    url: Url = None,
    **options: Any,
) -> None:
    """Keep another raster, in any CRS and cell size, on a terrain's cells.

    `basin --stats` then measures it.

    Example: topostore attach demo rain.tif --as rain
    """
    from topostore.api.store import connect

    terrain = connect(url).terrain(name)
    with bars(tell) as progress:
        done = terrain.attach(
            files, raster, classes, crs=crs, replace=replace, progress=progress, **options
        )
    for note in done.notes:
        tell(f"Note: {note}")
    if as_json:
        print_json(asdict(done))
    else:
        print(f"Attached {described(done)}.")


def detach(
    name: Name,
    raster: Annotated[str, typer.Argument(metavar="RASTER", help="The name it was attached as.")],
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Remove an attached raster from a terrain. Its file stays.

    Example: topostore detach demo rain
    """
    from topostore.api.store import connect

    connect(url).terrain(name).detach(raster)
    if as_json:
        print_json({"detached": raster})
    else:
        print(f"Detached {raster}.")


def described(raster: "Attached") -> str:
    count = len(raster.classes or ())
    held = f"{count:,} class{'es' * (count > 1)}" if count else "values"
    share = "all" if raster.coverage == 1 else f"{min(raster.coverage, 0.999) * 100:.3g} %"
    return f"{raster.name}: {held} on {share} of the terrain"
