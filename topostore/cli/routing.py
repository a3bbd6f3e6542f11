"""The options that say how water is routed and what is stored of it."""

from typing import Annotated, Any

import typer


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Edges = Annotated[
    str | None,
    _option("open|closed", "closed: water leaves only at the lowest cell of the edge, or a coast."),
]
Culverts = Annotated[str | None, _option("FILE", "Lines through which water may pass.")]
Sinks = Annotated[str | None, _option("FILE", "Points whose pits keep their water.")]
