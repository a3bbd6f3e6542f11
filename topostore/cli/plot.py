"""`topostore plot`."""

from typing import Annotated, Any

import typer

from topostore.cli.console import Name, Url, tell

_MAPS, _OUTLET, _TREE, _PAGE = "Maps", "An outlet, a reach or a dam", "Hierarchy", "The page"


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def plot(
    context: typer.Context,
    name: Name,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The picture to write: .png, .jpg, .pdf or .svg.")
    ],
    kind: Annotated[
        str,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="What to draw: map, basin, profile, horton, hierarchy, inundation, reservoir "
            "or storage.",
        ),
    ] = "map",
    layers: Annotated[
        str | None, _option(_MAPS, "LIST", "Draw some of thalwegs,ridges,lakes,saddles,flood.")
    ] = None,
    min_area: Annotated[
        float | None,
        _option(
            _MAPS, "M²", "Draw the thalwegs that drain at least this. Default: to suit the scale."
        ),
    ] = None,
    min_dispersal_area: Annotated[
        float | None, _option(_MAPS, "M²", "Draw the ridges that shed onto at least this.")
    ] = None,
    min_lake_area: Annotated[
        float | None, _option(_MAPS, "M²", "Draw the lakes of at least this area.")
    ] = None,
    bounds: Annotated[
        tuple[float, float, float, float] | None,
        _option(_MAPS, "W S E N", "Draw this window, in the terrain's CRS."),
    ] = None,
    thalweg_id: Annotated[
        int | None, _option(_OUTLET, "ID", "The outlet's link. Default: the largest basin's.")
    ] = None,
    point: Annotated[
        tuple[float, float] | None, _option(_OUTLET, "X Y", "The outlet or the dam, as a point.")
    ] = None,
    snap: Annotated[
        float | None, _option(_OUTLET, "METRES", "How far the point may move onto a thalweg.")
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs",
            metavar="CRS",
            help="The CRS of --point. Default: the terrain's.",
            rich_help_panel=_OUTLET,
        ),
    ] = None,
    stage: Annotated[
        float | None,
        _option(_OUTLET, "METRES", "The depth of an inundation over the stream's bed."),
    ] = None,
    level: Annotated[
        float | None,
        _option(_OUTLET, "METRES", "The height of the water, for reservoir and storage."),
    ] = None,
    depression_id: Annotated[
        int | None, _option(_TREE, "ID", "Draw only this depression's tree.")
    ] = None,
    leaves: Annotated[
        int | None,
        _option(_TREE, "N", "Draw at most this many branches, the largest by volume. Default: 40."),
    ] = None,
    title: Annotated[str | None, _option(_PAGE, "TEXT", "The title, or '' for none.")] = None,
    width: Annotated[
        float | None,
        _option(_PAGE, "INCHES", "The printed width. Text keeps its size. Default: 7.2."),
    ] = None,
    dpi: Annotated[float | None, _option(_PAGE, "N", "The dots to an inch. Default: 200.")] = None,
    url: Url = None,
) -> None:
    """Draw a map of a terrain, a basin or a flooded valley, or a chart such as a river's profile.

    Example: topostore plot demo map.png
    """
    from topostore.api.store import connect

    others = ("name", "file", "kind", "url")
    options = {key: value for key, value in context.params.items() if key not in others}
    connect(url).terrain(name).plot(file, kind, **options)  # type: ignore[arg-type]
    tell(f"Wrote {file}.")
