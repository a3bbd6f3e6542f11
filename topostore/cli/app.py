"""The list of commands, and the one place where errors become messages.

Command modules import what they need inside their functions, so that `--help` and queries
start without numba or rasterio.
"""

import sys
from typing import Annotated

import typer

from topostore.cli import (
    attach,
    basin,
    coarsen,
    condition,
    db,
    demo,
    export,
    flood,
    flow,
    load,
    mesh,
    plot,
    raster,
    serve,
    sql,
    terrains,
)
from topostore.cli.console import flag
from topostore.cli.measures import accept_units
from topostore.errors import TopostoreError
from topostore.spelling import speaking_to

app = typer.Typer(
    help="Thalwegs, ridges, depressions and surface networks of unaltered DEMs, in PostGIS.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command()(load.load)
app.command()(load.reload)
app.command("list")(terrains.list_terrains)
app.command()(terrains.info)
app.command()(terrains.check)
app.command()(terrains.drop)
app.command()(attach.attach)
app.command()(attach.detach)
app.command(context_settings=basin.SETTINGS)(basin.basin)
app.command()(export.export)
app.command()(raster.raster)
app.command()(plot.plot)
app.command()(serve.serve)
app.command()(flow.flow)
app.command()(condition.condition)
app.command()(flood.flood)
app.command()(coarsen.coarsen)
app.command()(mesh.mesh)
app.command()(sql.sql)
app.add_typer(db.app, name="db")
accept_units(app)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"topostore {version('topostore')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, flag("--version", "Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """What may come before a command."""


def run() -> None:
    with speaking_to("sql" if sys.argv[1:2] == ["sql"] else "command"):
        _run()


def _run() -> None:
    try:
        app(prog_name="topostore")
    except TopostoreError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit("Error: out of memory. Use a smaller area, fewer --layers or a larger --min-area.")
