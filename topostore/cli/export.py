"""`topostore export`."""

from typing import Annotated

import typer

from topostore.cli.console import Json, Name, Url, print_columns, print_json, tell


def export(
    name: Name,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A .gpkg, .geojson, .shp, .fgb, .csv, .parquet, .graphml or .qgs file.",
        ),
    ],
    min_area: Annotated[
        float | None,
        typer.Option(
            metavar="M²",
            help="Prune the networks at this threshold. Default: the stored detail.",
            show_default=False,
        ),
    ] = None,
    layer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LAYER",
            help="Write thalwegs, reaches, subbasins, ridges, bluespots, surface, or a table. "
            "A GeoPackage takes several. Default: all, or thalwegs where only one fits.",
            show_default=False,
        ),
    ] = None,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Write streams, subbasins or other layers as a GIS file, a graph or a QGIS project.

    Example: topostore export demo streams.gpkg --min-area 1km2
    """
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    check_target("export", file)  # before a server is started
    written = connect(url).terrain(name).export(file, min_area, layer)
    for note in written.notes:
        tell(f"Note: {note}")
    if as_json:
        print_json({"file": str(written.file), "counts": written.counts})
    else:
        print(f"Wrote {written.file}.")
        print_columns([(f"{count:>11,}", what) for what, count in written.counts.items()])
