"""`topostore db`: the server and its schema."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostore.cli.console import Json, Url, flag, print_json, tell
from topostore.cli.helping import Command, Group

if TYPE_CHECKING:
    from sqlalchemy import Engine

app = typer.Typer(
    cls=Group,
    help="Start, stop, upgrade or back up the database server.\n\nExample: topostore db status",
    no_args_is_help=True,
)


@app.command("url", cls=Command)
def print_url(url: Url = None) -> None:
    """Print a URL for psql, QGIS or psycopg, with its password. Starts the server if need be.

    Example: topostore db url
    """
    from topostore.store.connection import chosen_url, open_engine, server_url
    from topostore.store.schema import ensure_schema

    if not chosen_url(url):
        ensure_schema(open_engine())
    print(server_url(url))


@app.command(cls=Command)
def start() -> None:
    """Start the private server.

    Example: topostore db start
    """
    from topostore.server.private import HOST, PrivateServer, shielded
    from topostore.store.connection import chosen_url, open_engine
    from topostore.store.schema import ensure_schema

    server = PrivateServer()
    ensure_schema(open_engine(shielded(server.start())))
    print(f"The private server is running on {HOST}:{server.port}, with its data in {server.home}.")
    if chosen_url():
        tell("TOPOSTORE_URL is set, so other commands will not use it.")


@app.command(cls=Command)
def stop() -> None:
    """Stop the private server. Its data stays.

    Example: topostore db stop
    """
    from topostore.server.private import PrivateServer

    print(f"The private server {'has stopped' if PrivateServer().stop() else 'was not running'}.")


@app.command(cls=Command)
def status(as_json: Json = False, url: Url = None) -> None:
    """Say which server is in use and what it has. Starts and changes nothing.

    Example: topostore db status --json
    """
    facts = _facts(url)
    if as_json:
        print_json(facts)
        return
    for name, value in facts.items():
        if value is not None:
            print(f"{name:<11} {value}")


@app.command(cls=Command)
def install(
    major: Annotated[
        int | None,
        typer.Option(metavar="N", min=14, help="Get an older major version, to open older data."),
    ] = None,
) -> None:
    """Download PostgreSQL and PostGIS from conda-forge into TOPOSTORE_HOME. It needs no root.

    Where no PostGIS is found, the first command does this by itself.

    Example: topostore db install
    """
    from topostore.server.download import PINNED_MAJOR, fetch
    from topostore.server.private import PrivateServer

    server = PrivateServer()
    found = fetch(server.home, major or PINNED_MAJOR)
    postgis = ".".join(map(str, found.postgis))
    print(f"PostgreSQL {found.major} with PostGIS {postgis} is installed in {found.folder}.")
    if server.data_folder.exists() and server.exists and server.major < found.major:
        tell(f"Your data stays with PostgreSQL {server.major} until `topostore db upgrade`.")


@app.command(cls=Command)
def upgrade(url: Url = None) -> None:
    """Upgrade the tables and functions, the PostGIS extension, and the private server.

    If there is a newer major version of PostgreSQL, the private server's data is copied to it and
    checked. The old copy is kept.

    Example: topostore db upgrade
    """
    from topostore.server.private import PrivateServer
    from topostore.server.upgrade import carry_over
    from topostore.store import schema
    from topostore.store.connection import chosen_url, open_engine, translated_errors

    if not chosen_url(url):
        with translated_errors():
            carry_over(PrivateServer(), tell)
    engine = open_engine(url)
    for line in schema.update_postgis(engine):
        print(line)
    schema.upgrade(engine)
    print(f"The schema is up to date, at revision {schema.latest_revision()}.")
    warn_of_postgis(engine)


@app.command(cls=Command)
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    url: Url = None,
) -> None:
    """Save the whole database in one file: terrains, styles, and your own tables and views.

    Example: topostore db backup terrains.dump
    """
    from topostore.store.backups import back_up

    back_up(url, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")


@app.command(cls=Command)
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that `db backup` wrote.")],
    replace: Annotated[
        bool, flag("--replace", "Set the private server's present database aside first.")
    ] = False,
    url: Url = None,
) -> None:
    """Restore a backup into a database that holds no terrain, and check what it held.

    Example: topostore db restore terrains.dump
    """
    from topostore.api.store import connect
    from topostore.store import backups

    if earlier := backups.restore(url, file, replace):
        tell(f'The earlier database is kept until: topostore sql "DROP DATABASE {earlier}"')
    with connect(url, frames=False) as store:
        terrains = store.terrains()
        damaged = [t.name for t in terrains if any(found.breaches for found in t.check())]
    print(f"Restored {', '.join(terrain.name for terrain in terrains) or 'no terrain'}.")
    if damaged:
        tell(f"These do not pass `topostore check`: {', '.join(damaged)}. Load them again.")
        raise typer.Exit(1)


def warn_of_postgis(engine: "Engine") -> None:
    from topostore.store.schema import postgis_warning

    if warning := postgis_warning(engine):
        tell(f"Note: {warning}")


def _facts(url: str | None) -> dict[str, Any]:
    from topostore.server.private import PrivateServer, shielded
    from topostore.store.connection import chosen_url, open_engine
    from topostore.store.schema import describe_database

    if chosen_url(url):
        return {"server": "external", "state": "running"} | describe_database(open_engine(url))
    server = PrivateServer()
    facts = {"server": "private", "state": server.state, "home": str(server.home)}
    if running_url := server.url:
        process = {"pid": server.pid, "log": str(server.log_file)}
        return facts | process | describe_database(open_engine(shielded(running_url)))
    return facts
