"""The page of Python's names, from their docstrings."""

import ast
import inspect
import re
import sys
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import topostore
from docs.generate.markdown import joined, table

INTRODUCTION = """# Python reference

Every name here is imported from `topostore`. [Python](../python.md) shows how they are used, and
describes the SQLAlchemy models. Lengths and heights are in m, areas in m² and volumes in m³."""

_MAIN = ("Store", "Terrain", "Region")
_WORKINGS = {"CoarseDem.coarsening", "Flood.labels", "Flood.outlines", "FlowField.routes"}
_OF_GRID = {"area", "cell_count", "crs", "heights", "notes", "shape", "source", "transform"}
_ARGUMENT = re.compile(r"^    (\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)


class Docstring(NamedTuple):
    text: str
    arguments: dict[str, str]
    returns: str


def docstring(thing):
    text, _, returns = (inspect.getdoc(thing) or "").partition("\n\nReturns:")
    text, _, listed = text.partition("\n\nArgs:")
    arguments = {name: " ".join(about.split()) for name, about in _ARGUMENT.findall(listed)}
    return Docstring(text, arguments, " ".join(returns.split()))


def names():
    """All that `topostore` exports, but for the module of models."""
    return {name: getattr(topostore, name) for name in topostore.__all__ if name != "models"}


def members(kind):
    """The names of a class's public fields, properties and methods."""
    found = dict.fromkeys(
        name for base in _own_bases(kind) for name in (*_annotated(base), *vars(base))
    )
    public = [
        name for name in found if name[0] != "_" and f"{kind.__name__}.{name}" not in _WORKINGS
    ]
    return [name for name in public if name in _OF_GRID or kind is not topostore.Grid]


def methods(kind):
    found = {name: getattr(kind, name, None) for name in sorted(members(kind))}
    return {name: member for name, member in found.items() if inspect.isfunction(member)}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [one.replace(annotation=one.empty) for one in found if one.name != "self"]


def page():
    classes = {name: thing for name, thing in names().items() if inspect.isclass(thing)}
    errors = {name: kind for name, kind in classes.items() if issubclass(kind, Exception)}
    blocks = [INTRODUCTION, "## Functions"]
    for name, thing in names().items():
        if name not in classes:
            blocks += _function("###", name, thing)
    for name in _MAIN:
        blocks += _class("##", name, classes[name])
    blocks.append("## Results")
    for name, kind in classes.items():
        if name not in (*_MAIN, *errors):
            blocks += _class("###", name, kind)
    rows = [(f"`{name}`", docstring(kind).text) for name, kind in errors.items()]
    return joined([*blocks, "## Errors", table(("Error", "Meaning"), rows)])


def _function(level, name, function):
    text, arguments, returns = docstring(function)
    plain = [
        p.replace(default=...) if inspect.isroutine(p.default) else p for p in parameters(function)
    ]
    signature = str(inspect.Signature(plain)).replace("=Ellipsis", "=...")
    rows = [(f"`{argument}`", about) for argument, about in arguments.items()]
    return [
        f"{level} {name}",
        f"`{name.rpartition('.')[2]}{signature}`",
        text,
        table(("Argument", "Meaning"), rows),
        returns and f"**Returns:** {returns}",
    ]


def _class(level, name, kind):
    notes, own_methods = _field_notes(kind), methods(kind)
    for member in members(kind):
        if isinstance(found := getattr(kind, member, None), property | cached_property):
            notes[member] = docstring(found).text or notes.get(member)
    fields = [member for member in members(kind) if member not in own_methods]
    listed = ", ".join(f"`{field}`" for field in fields)
    blocks = [f"{level} {name}", docstring(kind).text, listed and f"**Attributes:** {listed}"]
    noted = [(f"`{field}`", notes[field]) for field in fields if notes.get(field)]
    blocks.append(table(("Attribute", "Note"), noted))
    for method, function in own_methods.items():
        blocks += _function(f"{level}#", f"{name}.{method}", function)
    return blocks


def _own_bases(kind):
    return [base for base in reversed(kind.__mro__) if base.__module__.startswith("topostore")]


def _annotated(base):
    if sys.version_info < (3, 14):
        return inspect.get_annotations(base)
    import annotationlib  # Annotations are lazy there, and may name what only mypy imports.

    return annotationlib.get_annotations(base, format=annotationlib.Format.STRING)


def _field_notes(kind):
    """The string under each field, which Python itself does not keep."""
    return {
        field.target.id: " ".join(note.value.value.split())
        for base in _own_bases(kind)
        for field, note in pairwise(ast.parse(inspect.getsource(base)).body[0].body)
        if isinstance(field, ast.AnnAssign) and isinstance(note, ast.Expr)
    }
