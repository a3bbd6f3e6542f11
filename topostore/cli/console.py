"""Options and printing that the commands share."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from topostore.cli.process import start_numba_without_blas
from topostore.progress import Progress
from topostore.tables.aligned import aligned


def flag(name: str, text: str, **settings: Any) -> Any:
    return typer.Option(name, help=text, **settings)


Url = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The PostGIS server. Default: TOPOSTORE_URL, or else the private one.",
        show_default=False,
    ),
]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The terrain's name.")]
Json = Annotated[bool, flag("--json", "Print JSON.")]


def tell(message: str) -> None:
    """Say something that is not the command's result."""
    print(message, file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=lambda moment: moment.isoformat()))


def print_columns(rows: list[Any]) -> None:
    for line in aligned(rows):
        print(line)


@contextmanager
def bars(print_line: Progress) -> Iterator[Progress]:
    """On a terminal, show counts as a bar below the lines. Elsewhere, print only the lines."""
    if not sys.stderr.isatty():
        yield print_line
        return
    from topostore.cli.bar import Bar

    with Bar(print_line) as bar:
        yield bar if bar.console.is_interactive else print_line


@contextmanager
def stages() -> Iterator[Progress]:
    """Print each stage as it begins, with the seconds since the first."""
    from numba.core import event

    start_numba_without_blas()
    start = time.perf_counter()

    def announce(stage: str) -> None:
        tell(f"{time.perf_counter() - start:6.1f} s  {stage}")

    class Compiling(event.Listener):
        has_begun = False

        def on_start(self, _: event.Event) -> None:
            if not self.has_begun:
                self.has_begun = True
                tell("Compiling kernels. This is slow, and is kept for later runs.")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Compiling()), bars(announce) as progress:
        yield progress
    announce("done")
