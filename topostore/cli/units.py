"""`topostore load --units` and `drop --region`."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import flag, print_columns, print_json, stages, tell
from topostore.errors import InputError
from topostore.spelling import spelled

if TYPE_CHECKING:
    from topostore.api.store import Store
    from topostore.regions.load import RegionLoad

_SHOWN_NOTES = 10


def _option(name: str, metavar: str, text: str) -> Any:
    panel = "Large DEMs, on Dask"
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


ChunkSize = Annotated[
    int | None,
    _option(
        "--chunk-size",
        "CELLS",
        "Work in squares of this side, such as 2048. Default: only if the DEM does not fit in "
        "memory.",
    ),
]
Units = Annotated[
    str | None, _option("--units", "FILE", "Make one terrain for each of these polygons.")
]
UnitField = Annotated[
    str | None,
    _option(
        "--unit-field",
        "FIELD",
        "Name each terrain NAME_VALUE, by its value in this field of --units.",
    ),
]
Scheduler = Annotated[
    str | None,
    _option("--scheduler", "ADDRESS", "Work on this Dask scheduler. Default: a local cluster."),
]
Workers = Annotated[
    int | None,
    _option("--workers", "N", "The processes of the local cluster. Default: one for each core."),
]
IsRegion = Annotated[bool, flag("--region", "Remove all the terrains of a load by --units.")]


def load_units(context: typer.Context, options: dict[str, Any]) -> None:
    """The status is 1 if any unit failed."""
    from topostore.api.store import connect
    from topostore.cluster.client import require_dask

    given = context.params
    if given["units"] is None:
        raise InputError("--unit-field needs polygons. Give --units FILE.")
    if given["chunk_size"] is not None:
        raise InputError("Give --chunk-size for one terrain or --units for several, not both.")
    if given["unit_field"] is None:
        raise InputError("--units needs --unit-field, the field whose values name the terrains.")
    require_dask()
    with stages() as progress:
        region = connect(given["url"]).load_units(
            *(given[key] for key in ("dems", "units", "unit_field", "name")),
            client=given["scheduler"],
            workers=given["workers"],
            replace=given["replace"],
            progress=progress,
            **options,
        )
    _tell_notes(region)
    if given["as_json"]:
        print_json(asdict(region))
    else:
        _print_units(region)
    for unit in region.failed:
        tell(f"Error: {unit.name}: {spelled(unit.error or '')}")
    if region.failed:
        count = f"{len(region.failed):,} of {len(region.units):,}"
        tell(f"{count} units failed. The same command again loads only what is missing.")
        raise typer.Exit(1)


def drop_units(store: "Store", region: str, as_json: bool) -> None:
    found = store.region(region)
    names = [unit.name for unit in found.units]
    found.drop()
    if as_json:
        print_json({"dropped": region, "units": names})
    else:
        print(f"Dropped {region}. Its units: {len(names):,}.")


def _tell_notes(region: "RegionLoad") -> None:
    """Each of the units' notes once, and the commonest only."""
    counts = Counter(note for unit in region.units for note in unit.notes)
    first = {note: unit.name for unit in reversed(region.units) for note in unit.notes}
    for note in region.notes:
        tell(f"Note: {note}")
    for note, count in counts.most_common(_SHOWN_NOTES):
        tell(f"Note on {first[note] if count == 1 else f'{count:,} units'}: {note}")
    if len(counts) > _SHOWN_NOTES:
        tell(f"{len(counts) - _SHOWN_NOTES:,} more notes: see topostore info NAME.")


def _print_units(region: "RegionLoad") -> None:
    rows = [
        (unit.name, unit.status, f"{unit.cell_count:,}", f"{unit.seconds:.1f}")
        if unit.status == "loaded"
        else (unit.name, unit.status, "", "")
        for unit in region.units
    ]
    print_columns([("name", "status", "cells", "seconds"), *rows])
