"""`topostore flow`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import Json, print_columns, print_json, stages, tell
from topostore.cli.load_options import takes_options
from topostore.cli.units import ChunkSize, Scheduler, Workers
from topostore.errors import InputError
from topostore.options import READING

if TYPE_CHECKING:
    from topostore.rasters.overlap import OverlapErrors

_PRESET = "Override the method's preset"
_SCORE = "Compare with a known basin"


@takes_options("culverts", "sinks", "rivers", "walls", "edges", *READING)
def flow(
    dem: Annotated[str, typer.Argument(metavar="DEM", help="A raster, or a folder of tiles.")],
    out: Annotated[
        str, typer.Argument(metavar="OUT", help="The raster of drainage areas in m²: .tif or .asc.")
    ],
    method: Annotated[
        str, typer.Option(metavar="NAME", help="Route by d8, dinf, d8-ltd, dinf-ltd or hybrid.")
    ] = "d8-ltd",
    directions: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write ESRI codes, or angles if flow may split."),
    ] = None,
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Sum this raster, such as rain, times m² over each basin."
        ),
    ] = None,
    deviation: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="Measure deviations as angular or transverse.",
            rich_help_panel=_PRESET,
        ),
    ] = None,
    weight: Annotated[
        float | None,
        typer.Option(
            metavar="λ",
            help="The weight of upslope deviations, from 0 to 1.",
            rich_help_panel=_PRESET,
        ),
    ] = None,
    curvature_threshold: Annotated[
        float | None,
        typer.Option(
            metavar="1/M", help="Flow splits up to this plan curvature.", rich_help_panel=_PRESET
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Print the errors E1 and E2 against this basin's polygon.",
            rich_help_panel=_SCORE,
        ),
    ] = None,
    outlet: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y[,X2,Y2]",
            help="That basin's outlet, as a point or a segment. Default: the cell that fits best.",
            rich_help_panel=_SCORE,
        ),
    ] = None,
    chunk_size: ChunkSize = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Write each cell's drainage area (flow accumulation), routed through depressions.

    Example: topostore flow dem.tif area.tif --method dinf
    """
    from topostore.api.flow_files import write_flow
    from topostore.grid import check_raster_targets
    from topostore.rasters import flow as product

    targets = [out] if directions is None else [out, directions]
    check_raster_targets([dem], *targets, spare=[reference, weights, *options.values()])
    ends = _coordinates(outlet, reference)
    running: dict[str, Any] = {"chunk_size": chunk_size, "client": scheduler, "workers": workers}
    is_plain = (deviation, weight, curvature_threshold, reference) == (None,) * 4
    if is_plain and method in ("d8", "d8-ltd"):
        options |= running | {"directions": directions, "weights": weights}
        with stages() as progress:
            found = write_flow(dem, out, method, progress=progress, **options)
        return _print_result(found.largest_area, found.notes, None, as_json)
    if any(given is not None for given in running.values()):
        raise InputError(
            "Only the methods d8 and d8-ltd are worked in chunks, as they are preset and with no "
            "--reference."
        )
    with stages() as progress:
        field = product.flow(
            dem,
            method,
            deviation=deviation,  # type: ignore[arg-type]
            weight=weight,
            weights=weights,
            curvature_threshold=curvature_threshold,
            progress=progress,
            **options,
        )
        errors = None
        if reference is not None:
            from topostore.rasters.overlap import overlap_errors

            progress("overlap")
            errors = overlap_errors(field, reference, ends)
        progress("writing")
        field.write(out)
        if directions is not None:
            field.write_directions(directions)
    _print_result(field.largest_area, field.notes, errors, as_json)


def _coordinates(outlet: str | None, reference: str | None) -> tuple[float, ...] | None:
    if outlet is None:
        return None
    if reference is None:
        raise InputError("--outlet is that of a known basin. Give its polygon with --reference.")
    try:
        return tuple(float(number) for number in outlet.split(","))
    except ValueError:
        raise InputError(f"--outlet is X,Y or X1,Y1,X2,Y2 in numbers, not {outlet!r}.") from None


def _print_result(
    largest: float, notes: tuple[str, ...], errors: "OverlapErrors | None", as_json: bool
) -> None:
    for note in (*notes, *(errors.notes if errors else ())):
        tell(f"Note: {note}")
    result = {"largest_basin": largest}
    rows = [("largest basin", f"{largest:,.0f} m²")]
    if errors:
        result |= {
            name: getattr(errors, name) for name in ("missed", "shared", "excess", "e1", "e2")
        }
        rows += [
            ("A1, missed", f"{errors.missed:,.0f} m²"),
            ("A2, shared", f"{errors.shared:,.0f} m²"),
            ("A3, excess", f"{errors.excess:,.0f} m²"),
            ("E1, error in size", f"{errors.e1:.1%}"),
            ("E2, error in place", f"{errors.e2:.1%}"),
        ]
    if as_json:
        print_json(result)
    else:
        print_columns(rows)
