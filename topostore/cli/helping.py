"""Help that shows no Python types, and suggests a command for the word that a user tried."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_OTHER_WORDS = {
    "basin": ("watershed", "watersheds", "catchment", "catchments", "delineate"),
    "condition": ("fill", "breach", "carve"),
    "drop": ("delete", "remove", "rm"),
    "export": ("streams", "rivers", "subbasins", "bluespots", "qgis"),
    "flood": ("ponds", "storm"),
    "flow": ("accumulation", "accumulate"),
    "list": ("ls",),
    "load": ("import", "extract"),
    "raster": ("hand", "slope", "twi"),
    "serve": ("map", "view", "explore"),
}


def _without_types(parameters: list[Any]) -> list[Any]:
    """Typer would print <str> beside each argument, and <bool> as if a switch took a value."""
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        for name, words in _OTHER_WORDS.items():
            if args[0].lower() in words and name in self.commands:
                ctx.fail(f"No such command {args[0]!r}. Did you mean {name!r}?")
        return super().resolve_command(ctx, args)
