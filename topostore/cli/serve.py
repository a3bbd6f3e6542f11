"""`topostore serve`."""

import os
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

from topostore.cli.console import Url, flag, tell


def serve(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The terrain to show first.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", help="The port. Default: 8642, or any if that is taken."),
    ] = None,
    host: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Where to listen. 0.0.0.0 lets other machines in."),
    ] = "127.0.0.1",
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="The longest that one query may take.")
    ] = 20,
    no_open: Annotated[bool, flag("--no-open", "Only print the map's address.")] = False,
    url: Url = None,
) -> None:
    """Explore the terrains on a map in your browser: click for a basin.

    Example: topostore serve demo
    """
    import webbrowser

    from topostore.api.store import connect
    from topostore.web.server import MapServer

    store = connect(url)
    first = None if name is None else store.terrain(name).name
    server = MapServer(store.engine, host, port, timeout, first)
    print(server.url(), flush=True)
    if not server.is_loopback:
        tell(f"Warning: whoever can reach {host} can read every terrain, with no password.")
    tell("Press Ctrl+C to stop.")
    # With no screen, a text browser would take over the terminal.
    has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {
        *os.environ
    }
    if has_screen and not no_open:
        threading.Thread(target=webbrowser.open, args=[server.url()], daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.run()
