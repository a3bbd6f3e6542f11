"""Options that take a length, an area or a volume, with or without a unit."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, get_args

import typer

from topostore.cli.console import tell
from topostore.errors import InputError
from topostore.quantities import Dimension, parse_quantity, unit_hint

_DIMENSIONS: dict[str | None, Dimension] = {"METRES": "length", "M²": "area", "M³": "volume"}
_EXAMPLES = {"length": "20mm or 300ft", "area": "5ha or 2km2", "volume": "3acre-ft"}


def accept_units(app: typer.Typer) -> None:
    """Let each number whose metavar is METRES, M² or M³ carry a unit, and say so in the help."""
    for command in app.registered_commands:
        examples = {}
        for name, annotation in command.callback.__annotations__.items():
            for option in getattr(annotation, "__metadata__", ()):
                dimension = _DIMENSIONS.get(getattr(option, "metavar", None))
                if dimension and float in (annotation.__origin__, *get_args(annotation.__origin__)):
                    option.parser = _parser(name, dimension)
                    examples[option.metavar] = _EXAMPLES[dimension]
        if examples and not command.epilog:
            forms = ", ".join(f"{metavar} as {example}" for metavar, example in examples.items())
            command.epilog = f"A unit may be given: {forms}."


def measure(text: str, dimension: Dimension, name: str) -> float:
    """The value of the option `name`, with a note if it is a bare number that is implausible."""
    with suppress(ValueError):
        if hint := unit_hint(name, float(text), takes_units=True):
            tell(f"Note: --{name.replace('_', '-')} {hint}")
    return parse_quantity(text, dimension)


def _parser(name: str, dimension: Dimension) -> Callable[[Any], float]:
    def parse(given: Any) -> float:
        try:
            return measure(given, dimension, name) if isinstance(given, str) else float(given)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return parse
