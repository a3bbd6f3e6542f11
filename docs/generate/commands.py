"""The page of commands, from their help."""

import inspect

import typer

from docs.generate.markdown import joined, table
from topostore.cli.app import app

INTRODUCTION = """# Commands

`topostore COMMAND --help` prints the same as this page. A value in METRES, M² or M³ may carry a
[unit](../points.md#units), as in `20mm` or `5km2`. Results go to standard output, and notes and
errors to standard error."""


def commands(command=None, path="topostore"):
    """Each command's full name and itself, groups included."""
    command = command or typer.main.get_command(app)
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def described(command):
    """Its paragraphs of help, and its example."""
    text, _, example = inspect.cleandoc(command.help).partition("Example: ")
    return text.strip(), example


def page():
    _, *every = ((path.removeprefix("topostore "), command) for path, command in commands())
    index = [
        (f"[`{name}`](#{name})", described(command)[0].splitlines()[0])
        for name, command in every
        if " " not in name
    ]
    blocks = [INTRODUCTION, table(("Command", "Does"), index)]
    for name, command in every:
        text, example = described(command)
        rows = [(_spelling(parameter), _meaning(parameter)) for parameter in command.params]
        blocks += [f"{'#' * (2 + name.count(' '))} {name}", text, f"```sh\n{example}\n```"]
        blocks.append(table(("Argument or option", "Meaning"), rows))
    return joined(blocks)


def _spelling(parameter):
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar}`"
    # A bar would end the table's cell.
    value = "" if parameter.is_flag else f" {parameter.metavar.replace('|', '/')}"
    return ", ".join(f"`{flag}{value}`" for flag in parameter.opts + parameter.secondary_opts)


def _meaning(parameter):
    if parameter.param_type_name == "argument":
        return parameter.help
    if parameter.required:
        return f"{parameter.help} Required."
    if parameter.default is None or parameter.is_flag or "Default" in parameter.help:
        return parameter.help
    return f"{parameter.help} Default: {parameter.default}."
