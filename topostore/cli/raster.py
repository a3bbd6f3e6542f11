"""`topostore raster`."""

from typing import Annotated

import typer

from topostore.cli.console import Name, Url, stages, tell

_KINDS = (
    "heights, direction, drainage-area, basin, strahler, hand, slope, wetness, flow-length, "
    "fill-depth, depression, pit-basin, or the name of an attached raster."
)


def raster(
    name: Name,
    out: Annotated[str, typer.Argument(metavar="OUT", help="The file to write: .tif or .asc.")],
    kind: Annotated[str, typer.Option("--kind", metavar="KIND", help=f"One of {_KINDS}")],
    min_area: Annotated[
        float | None,
        typer.Option(
            metavar="M²",
            help="For strahler and hand, streams drain at least this; by default, the stored "
            "detail. For basin, it gives their subbasins in place of whole basins.",
            show_default=False,
        ),
    ] = None,
    clip: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write only the cells in these polygons. Their values are the whole terrain's.",
        ),
    ] = None,
    url: Url = None,
) -> None:
    """Write a grid of a stored terrain, such as drainage area or height above drainage.

    Example: topostore raster demo hand.tif --kind hand --min-area 2km2
    """
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    check_target("raster", out)  # before a server is started
    made = connect(url).terrain(name).raster(kind, min_area, clip)
    with stages() as progress:
        made.write(out, progress=progress)
    for note in made.notes:
        tell(f"Note: {note}")
    tell(f"Wrote {out}: {made.shape[0]:,} × {made.shape[1]:,} cells.")
