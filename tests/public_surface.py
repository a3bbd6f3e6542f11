"""Every name that users may rely on. To record new ones: python -m tests.public_surface"""

import inspect
import re
import tempfile
from pathlib import Path

import typer
from sqlalchemy import inspect as mapper_of

import topostore
from docs.generate.python import members
from tests.databases import execute, install_schema, temporary_server
from topostore import models
from topostore.cli.app import app
from topostore.grid import ReadOptions, grid_from_array, read_grid
from topostore.options import OPTIONS

PINNED = Path(__file__).with_suffix(".txt")

_SQL = r"""
SELECT format('function %s(%s) %s', proname, pg_get_function_arguments(oid),
              pg_get_function_result(oid))
FROM pg_proc WHERE pronamespace = 'topo'::regnamespace AND proname NOT LIKE '\_%'
UNION ALL
SELECT format('column %s.%s %s', relname, attname, format_type(atttypid, atttypmod))
FROM pg_class AS c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
WHERE relnamespace = 'topo'::regnamespace AND relkind IN ('r', 'p', 'v') AND relname NOT LIKE '\_%'
"""


def public_surface(url):
    sql = [line.replace("double precision", "float8") for (line,) in execute(url, _SQL)]
    return sorted([*sql, *_commands("topostore", typer.main.get_command(app)), *_python()])


def broken_promises(pinned, present):
    """The pinned lines that no present one keeps. A line may gain names and optional arguments."""
    lists = dict(map(_listed, present))

    def is_kept(line):
        name, old = _listed(line)
        new = lists.get(name, [])
        in_order = old[: old.index("*")] if "*" in old else [o for o in old if "**" not in o]
        if "(" not in name:
            return name in lists and set(old) <= set(new)
        is_optional = all("=" in part or "*" in part for part in set(new) - set(old))
        return is_optional and set(old) <= set(new) and new[: len(in_order)] == in_order

    return sorted(line for line in set(pinned) - set(present) if not is_kept(line))


def _listed(line):
    """A line's name, and its parameters or members. What a default object holds is left aside."""
    found = re.fullmatch(r"(python [\w.]+\(|(?:python|model) [\w ]+:) ?(.*?)\)?", line)
    if not found:
        return line, []
    return found[1], re.findall(
        r"(?:\(.*?\)|[^, ])+", re.sub(r"Options\(.*?\)", "Options", found[2])
    )


def _commands(path, command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield " ".join(["command", path, *(argument.name.upper() for argument in arguments)])
    for option in command.params:
        if option not in arguments:
            yield from (f"flag {path} {flag}" for flag in option.opts + option.secondary_opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{path} {name}", inner)


def _python():
    for name in set(topostore.__all__) - {"models"}:
        yield from _described(name, getattr(topostore, name))
    for reading in (ReadOptions, grid_from_array, read_grid):
        yield from _described(reading.__name__, reading)
    yield f"python load options: {', '.join(OPTIONS)}"
    for name in models.__all__:
        if mapper := mapper_of(getattr(models, name), raiseerr=False):
            beyond_columns = set(mapper.all_orm_descriptors.keys()) - set(mapper.columns.keys())
            yield f"model {name}: {', '.join(sorted(beyond_columns))}".rstrip()


def _described(name, thing):
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        bare = [
            p.replace(default=None) if callable(p.default) and p.default is not p.empty else p
            for p in bare
        ]
        yield f"python {name}{inspect.Signature(bare)}"
        return
    yield f"python {name}"
    if inspect.isclass(thing):
        for member in members(thing):
            yield from _described(f"{name}.{member}", getattr(thing, member, None))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, temporary_server(Path(home)) as server:
        install_schema(server.start())
        lines = {*PINNED.read_text(encoding="utf-8").splitlines(), *public_surface(server.start())}
        PINNED.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")
