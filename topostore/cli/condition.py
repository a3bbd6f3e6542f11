"""`topostore condition`."""

from typing import Annotated, Any

import typer

from topostore.cli.console import Json, print_columns, print_json, stages, tell
from topostore.cli.load_options import takes_options
from topostore.options import READING

_COUNTS = ("removed_pits", "kept_pits", "changed_cells", "changed_volume", "largest_change")


def _limit(metavar: str, text: str) -> Any:
    panel = "Remove only depressions within all of these"
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@takes_options("culverts", "sinks", "edges", *READING)
def condition(
    dem: Annotated[str, typer.Argument(metavar="DEM", help="A raster, or a folder of tiles.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="The new DEM: .tif or .asc.")],
    method: Annotated[
        str,
        typer.Option(
            metavar="fill|carve", help="Raise the depressions' floors, or cut their rims."
        ),
    ] = "fill",
    max_depth: Annotated[
        float | None, _limit("METRES", "Keep the depressions that are deeper than this.")
    ] = None,
    max_area: Annotated[float | None, _limit("M²", "Keep those that cover more than this.")] = None,
    max_volume: Annotated[
        float | None, _limit("M³", "Keep those that hold more than this.")
    ] = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Fill or carve the depressions of a DEM, or only the small ones.

    Example: topostore condition dem.tif filled.tif --max-depth 0.5
    """
    from topostore.grid import check_raster_targets
    from topostore.rasters import conditioning

    check_raster_targets([dem], out, spare=options.values())
    with stages() as progress:
        result = conditioning.condition(
            dem,
            method,
            max_depth=max_depth,
            max_area=max_area,
            max_volume=max_volume,
            progress=progress,
            **options,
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
