"""`topostore list`, `info`, `check` and `drop`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from topostore.cli import units
from topostore.cli.attach import described
from topostore.cli.console import Json, Name, Url, print_columns, print_json, tell
from topostore.text import area_text

if TYPE_CHECKING:
    from topostore.store.reading.attached import Attached
    from topostore.store.terrains import TerrainInfo

_OLD_FORMAT = (
    "An older topostore loaded it. `topostore reload` corrects and completes it, with no DEM file."
)


def list_terrains(as_json: Json = False, url: Url = None) -> None:
    """List the stored terrains.

    Example: topostore list --json
    """
    from topostore.api.store import connect

    terrains = connect(url).describe()
    if as_json:
        print_json([asdict(terrain) for terrain in terrains])
    elif terrains:
        rows = [
            (t.name, f"{t.cell_count:,}", area_text(t.area), t.layer_schema, ",".join(t.layers))
            for t in terrains
        ]
        print_columns([("name", "cells", "area", "schema", "layers"), *rows])
    else:
        tell("No terrain is loaded. Try: topostore load DEM, or topostore demo")


def info(name: Name, as_json: Json = False, url: Url = None) -> None:
    """Describe a terrain: its grid, its tables and what was assumed.

    Example: topostore info demo
    """
    from topostore.api.store import connect

    terrain = connect(url).terrain(name)
    print_terrain(terrain.info, as_json, with_notes=True, attached=[*terrain.attached.values()])


def check(name: Name, as_json: Json = False, url: Url = None) -> None:
    """Verify a terrain's stored invariants. The status is 1 if any is broken.

    Example: topostore check demo
    """
    from topostore.api.store import connect

    results = connect(url).terrain(name).check()
    broken = [result for result in results if result.breaches]
    if as_json:
        print_json({"name": name, "ok": not broken, "checks": [r._asdict() for r in results]})
    elif broken:
        print_columns([("FAILED", r.layer, r.invariant, f"{r.breaches:,} wrong") for r in broken])
    else:
        print(f"{name} is whole: all {len(results)} checks pass.")
    if broken:
        tell(f"{name} is damaged. Load it again with --replace.")
        raise typer.Exit(1)


def drop(
    name: Name, region: units.IsRegion = False, as_json: Json = False, url: Url = None
) -> None:
    """Remove a terrain from the store. Its DEM file stays.

    Example: topostore drop valley
    """
    from topostore.api.store import connect

    store = connect(url)
    if region:
        return units.drop_units(store, name, as_json)
    schema = store.terrain(name).info.layer_schema
    store.drop(name)
    if store.has_schema(schema):
        tell(f"The schema {schema} stays, since it holds saved layers or objects of your own.")
    if as_json:
        print_json({"dropped": name})
    else:
        print(f"Dropped {name}.")


def print_terrain(
    terrain: "TerrainInfo", as_json: bool, *, with_notes: bool, attached: Sequence["Attached"] = ()
) -> None:
    if as_json:
        rasters = {"attached": [asdict(raster) for raster in attached]} if attached else {}
        print_json(asdict(terrain) | rasters)
        return
    t = terrain
    cell = f"{t.cell_width:.4g} × {t.cell_height:.4g} m"
    counts = [f"{count:>11,}  {table}" for table, count in sorted(t.row_counts.items()) if count]
    facts = {
        "name": [t.name],
        "source": [t.source],
        "grid": [f"{t.height:,} rows × {t.width:,} columns of {cell}, SRID {t.srid}"],
        "data": [f"{t.cell_count:,} cells, {area_text(t.area)}, from {t.min_z:g} to {t.max_z:g} m"],
        "detail": [f"thresholds from {t.min_area:,.10g} m²"],
        "layers": [", ".join(t.layers)],
        "rasters": [described(raster) for raster in attached],
        "schema": [t.layer_schema],
        "rows": counts,
        "format": [_OLD_FORMAT] if t.is_outdated else [],
        "notes": t.notes if with_notes else [],
    }
    print_columns(
        [("" if at else key, line) for key in facts for at, line in enumerate(facts[key])]
    )
