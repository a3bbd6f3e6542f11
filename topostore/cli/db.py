"""`topostore db`: the server and its schema."""

from typing import Any

import typer

from topostore.cli.console import Json, Url, print_json, tell

app = typer.Typer(help="Manage the database server.", no_args_is_help=True)


@app.command("url")
def print_url(url: Url = None) -> None:
    """Print a URL for psql, QGIS or psycopg, with its password. Starts the server if need be."""
    from topostore.store.connection import chosen_url, open_engine, server_url
    from topostore.store.schema import ensure_schema

    if not chosen_url(url):
        ensure_schema(open_engine())
    print(server_url(url))


@app.command()
def start() -> None:
    """Start the private server."""
    from topostore.server.private import HOST, PrivateServer, shielded
    from topostore.store.connection import chosen_url, open_engine
    from topostore.store.schema import ensure_schema

    server = PrivateServer()
    ensure_schema(open_engine(shielded(server.start())))
    print(f"The private server is running on {HOST}:{server.port}, with its data in {server.home}.")
    if chosen_url():
        tell("TOPOSTORE_URL is set, so other commands will not use it.")


@app.command()
def stop() -> None:
    """Stop the private server. Its data stays."""
    from topostore.server.private import PrivateServer

    print(f"The private server {'has stopped' if PrivateServer().stop() else 'was not running'}.")


@app.command()
def status(as_json: Json = False, url: Url = None) -> None:
    """Say which server is in use and what it has. Starts and changes nothing."""
    facts = _facts(url)
    if as_json:
        print_json(facts)
        return
    for name, value in facts.items():
        if value is not None:
            print(f"{name:<11} {value}")


@app.command()
def upgrade(url: Url = None) -> None:
    """Install or upgrade the tables and functions. Other commands do so when they need to."""
    from topostore.store import schema
    from topostore.store.connection import open_engine

    schema.upgrade(open_engine(url))
    print(f"The schema is up to date, at revision {schema.latest_revision()}.")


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
