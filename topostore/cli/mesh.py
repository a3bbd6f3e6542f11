"""`topostore mesh`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import Json, Name, Url, flag, print_columns, print_json, stages, tell

if TYPE_CHECKING:
    from topostore.products.mesh.model import Mesh


def _threshold(text: str, metavar: str = "M²") -> Any:
    return typer.Option(
        metavar=metavar, help=text, rich_help_panel="Breaklines", show_default=False
    )


def _size(text: str, metavar: str = "METRES") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Elements", show_default=False)


def mesh(
    context: typer.Context,
    name: Name,
    out: Annotated[str, typer.Argument(metavar="OUT", help="The GeoPackage to write.")],
    min_area: Annotated[
        float | None,
        _threshold("Follow the thalwegs that drain this; inf for none. Default: 1 % of the area."),
    ] = None,
    min_dispersal_area: Annotated[
        float | None,
        _threshold(
            "Follow the ridges that shed onto this. Default: 1 % of the area, if neither of the "
            "next two is given."
        ),
    ] = None,
    min_junction_area: Annotated[
        float | None, _threshold("Follow the ridges that start between two thalwegs of this area.")
    ] = None,
    min_endorheic_area: Annotated[
        float | None,
        _threshold("Follow the ridges that start where a depression with this catchment spills."),
    ] = None,
    min_pond_volume: Annotated[
        float | None,
        _threshold(
            "Follow the crests round depressions that hold this; inf for none. Default: 0.1 m "
            "over the largest element, or less, if no other ridge option is given.",
            "M³",
        ),
    ] = None,
    spacing: Annotated[
        float | None,
        _size("The size of elements at breaklines. Default: about 1/600 of the terrain's width."),
    ] = None,
    max_size: Annotated[
        float | None, _size("The size of elements far from breaklines. Default: 10 spacings.")
    ] = None,
    max_elements: Annotated[
        int | None, _size("Refuse a mesh with more elements. Default: 2,000,000.", "N")
    ] = None,
    clip: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Cover only the cells in these polygons."),
    ] = None,
    hec_ras: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Also write files for HEC-RAS to import.")
    ] = None,
    store: Annotated[
        bool, flag("--store/--no-store", "Keep it as the terrain's mesh layers.")
    ] = True,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Build a Voronoi mesh whose edges follow a terrain's thalwegs and ridges.

    Example: topostore mesh demo mesh.gpkg --spacing 100
    """
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    check_target("mesh", out)  # before a server is started
    terrain = connect(url).terrain(name)
    check_target("mesh", out, terrain)
    if hec_ras is not None:
        check_target("hec-ras", hec_ras, terrain)
    options = {
        key: context.params[key] for key in context.params if key.startswith(("min_", "max_"))
    }
    with stages() as progress:
        made = terrain.mesh(spacing=spacing, **options, store=False, progress=progress, clip=clip)
        progress("writing")
        made.write(out)
        if hec_ras is not None:
            made.write_hec_ras(hec_ras)
        if store:  # not until the files are safe
            progress("storing")
            terrain.store_mesh(made)
    for note in made.notes:
        tell(f"Note: {note}")
    _print_mesh(made, as_json)


def _print_mesh(made: "Mesh", as_json: bool) -> None:
    area, lines, sizes = made.elements.area, made.breaklines, made.sizes
    regular = round(area.sum() / sizes.spacing**2)
    lengths = {
        kind: float(lines.length[lines.kind == kind].sum())
        for kind in ("thalweg", "ridge", "outline")
    }
    if as_json:
        counts = {"elements": len(area), "regular_grid_cells": regular, "breaklines": len(lines)}
        fit = {"lengths": lengths, "tolerance": sizes.tolerance, "followed": made.followed}
        water = {"held": made.held, "ponds": [pond._asdict() for pond in made.ponds]}
        print_json(counts | fit | water | {"options": made.options})
        return
    used = (f"--{name.replace('_', '-')} {value:.10g}" for name, value in made.options.items())
    print_columns(
        [
            ("options", " ".join(used)),
            ("elements", f"{len(area):,}, of {area.min():,.2f} to {area.max():,.0f} m²"),
            ("regular grid", f"{regular:,} cells at the same spacing"),
            ("breaklines", ", ".join(f"{kind} {m:,.0f} m" for kind, m in lengths.items())),
            ("tolerance", f"{sizes.tolerance:.3g} m"),
            ("on edges", f"{made.followed:.2%} of the thalweg and ridge breaklines"),
            ("water held", _water_held(made)),
        ]
    )


def _water_held(made: "Mesh") -> str:
    if made.held is None:
        return "the terrain has no depression"
    count, volume = len(made.ponds), sum(pond.volume for pond in made.ponds)
    ponds = "its only depression" if count == 1 else f"the {count} largest depressions"
    return f"{made.held:.2%} of the {volume:,.1f} m³ in {ponds}"
