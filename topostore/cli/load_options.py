"""The flags of a load, for every command that reads a DEM."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from topostore.options import OPTIONS, READING

Command = Callable[..., None]


def takes_options(*names: str, can_undo: bool = False) -> Callable[[Command], Command]:
    """Give a command these flags. Its `**options` get those that the user gave.

    With `can_undo`, each switch also has a --no- form.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def given_only(**arguments: Any) -> None:
            command(**{k: v for k, v in arguments.items() if k not in names or v is not None})

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *(_parameter(name, can_undo) for name in names)]
        given_only.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        given_only.__annotations__ = {one.name: one.annotation for one in parameters}
        return given_only

    return decorate


def _parameter(name: str, can_undo: bool) -> inspect.Parameter:
    about, flag = OPTIONS[name].metadata, name.replace("_", "-")
    option = typer.Option(
        f"--{flag}/--no-{flag}" if can_undo and about["type"] is bool else f"--{flag}",
        metavar=about["metavar"],
        help=about["help"],
        rich_help_panel="What the file does not say" if name in READING else "The way of the water",
        show_default=False,
    )
    annotation: Any = Annotated[about["type"] | None, option]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=annotation)
