"""The list of commands, and the one place where errors become messages.

Command modules import what they need inside their functions, so that `--help` and queries
start without numba or rasterio.
"""

import sys
from collections.abc import Callable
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
from topostore.cli.helping import Command, Group
from topostore.cli.measures import accept_units
from topostore.errors import TopostoreError
from topostore.spelling import speaking_to

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Load and keep terrains": [
        *(demo.demo, load.load, load.reload, attach.attach, attach.detach),
        *(terrains.list_terrains, terrains.info, terrains.check, terrains.drop),
    ],
    "Ask a stored terrain": [
        *(basin.basin, serve.serve, plot.plot, export.export, raster.raster),
        *(flood.flood, mesh.mesh, sql.sql),
    ],
    "From file to file, with no database": [flow.flow, condition.condition, coarsen.coarsen],
}

app = typer.Typer(
    cls=Group,
    help="Load a DEM once, and then ask it for watersheds, streams, ridges and lakes.\n\n"
    "Example: topostore demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(
            "list" if command is terrains.list_terrains else None,
            cls=Command,
            context_settings=basin.SETTINGS if command is basin.basin else None,
            rich_help_panel=panel,
        )(command)
app.add_typer(db.app, name="db", rich_help_panel="The database server")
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
