"""`topostore coarsen`."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import Json, flag, print_columns, print_json, stages, tell
from topostore.cli.load_options import takes_options
from topostore.options import READING

if TYPE_CHECKING:
    from topostore.rasters.coarsening_report import CoarseMeasures, CoarseningReport


@takes_options("edges", *READING)
def coarsen(
    dem: Annotated[str, typer.Argument(metavar="DEM", help="A raster, or a folder of tiles.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="The coarse DEM: .tif or .asc.")],
    cell_size: Annotated[
        float, typer.Option(metavar="METRES", help="The side of a coarse cell, whatever the CRS.")
    ],
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="Take each cell's valley (hydrography) or its centre (nearest)."
        ),
    ] = "hydrography",
    report: Annotated[bool, flag("--report", "Compare the methods on this DEM.")] = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Write a coarse DEM that keeps its valleys.

    Example: topostore coarsen dem.tif coarse.tif --cell-size 150
    """
    from topostore.grid import check_raster_targets
    from topostore.rasters import coarsening

    check_raster_targets([dem], out, spare=options.values())
    with stages() as progress:
        coarse = coarsening.coarsen(dem, cell_size, method, progress=progress, **options)
        progress("writing")
        coarse.write(out)
        if report:
            progress("comparing")
        comparison = coarse.report() if report else None
    for note in coarse.notes:
        tell(f"Note: {note}")
    rows, columns = coarse.heights.shape
    if as_json:
        result = {"method": method, "cell_size": cell_size, "height": rows, "width": columns}
        print_json(result | ({"report": _plain(asdict(comparison))} if comparison else {}))
        return
    print(f"{rows:,} rows × {columns:,} columns of {cell_size:g} m, by {method}")
    if comparison:
        columns_of = [_measures(measures, comparison) for measures in comparison.methods.values()]
        print()
        print_columns(
            [
                ("", *comparison.methods),
                *((name, *(column[name] for column in columns_of)) for name in columns_of[0]),
            ]
        )


def _measures(m: "CoarseMeasures", report: "CoarseningReport") -> dict[str, str]:
    def count(cells: int) -> str:
        return f"{cells:,} ({cells / max(m.cells, 1):.1%})"

    def entropy(coarse: float, fine: float) -> str:
        return f"{coarse:.2f} ({coarse - fine:+.2f})"

    def errors(values: tuple[float, ...]) -> str:
        return " / ".join(f"{value:.2f}" for value in values)

    return {
        "altered cells": count(m.altered_cells),
        "out-of-range cells": count(m.out_of_range_cells),
        "height ME / MAE / RMSE, m": errors(m.height_error),
        "entropy (change)": entropy(m.entropy, report.fine_entropy),
        "main stream entropy": entropy(m.main_stream_entropy, report.fine_main_stream_entropy),
        "its plan distance, m": errors(m.plan_distance),
        "its elevation drop, m": errors(m.elevation_drop),
    }


def _plain(value: Any) -> Any:
    """Named tuples as objects, and NaN, which JSON lacks, as null."""
    if isinstance(value, tuple | dict):
        items = value if isinstance(value, dict) else value._asdict()  # type: ignore[attr-defined]
        return {name: _plain(item) for name, item in items.items()}
    return None if math.isnan(value) else value
