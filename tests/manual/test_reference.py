"""Docstrings and help, the reference that is made of them, and the site."""

import inspect
import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest

import topostore
from docs.generate.__main__ import FOLDER, PAGES
from docs.generate.commands import commands, described
from docs.generate.python import docstring, methods, names, parameters
from tests.commands import command
from tests.examples import DOCS

ROOT = DOCS.parent
CLASSES = {name: thing for name, thing in names().items() if inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, thing in names().items() if name not in CLASSES} | {
    f"{name}.{method}": function
    for name, kind in CLASSES.items()
    for method, function in methods(kind).items()
}
UNITS = {
    r"(\w+_)?areas?": r"m²|`area_unit`",
    r"\w+_volume": "m³",
    r"(\w+_)?(radius|level)|m.._depth|stages?|runoff|spacing|(cell|max)_size": r"\b(in m|metres)\b",
}


needs_help_of_arguments = pytest.mark.skipif(
    version("typer").startswith("0.16."), reason="Typer 0.16 loses it under a new Click"
)


def is_prose(text):
    """It ends as a sentence, and is no fragment that begins with "Of" or is a bare default."""
    return text.endswith((".", "`")) and not re.match(r"[a-z]+ [a-z]+\.|Of |Default|$", text)


def faults(function):
    text, arguments, returns = docstring(function)
    if list(arguments) != [one.name for one in parameters(function)]:
        yield "its Args are not its parameters"
    if bool(returns) != (function.__annotations__["return"] is not None):
        yield "its Returns does not fit"
    yield from (part for part in (text, *arguments.values(), returns or text) if not is_prose(part))
    for name, about in arguments.items():
        for size, unit in UNITS.items():
            if re.fullmatch(size, name) and not re.search(unit, about):
                yield f"{name} has no unit"


def test_each_function_gives_its_parameters_with_units_and_what_it_returns():
    assert len(FUNCTIONS) > 90
    assert [(name, fault) for name, one in FUNCTIONS.items() for fault in faults(one)] == []


def test_each_class_is_described():
    assert [name for name, kind in CLASSES.items() if not is_prose(docstring(kind).text)] == []


def test_every_type_of_result_is_exported():
    sources = (path.read_text("utf-8") for path in ROOT.glob("topostore/**/*.py"))
    ours = set(re.findall(r"^class (\w+)", "".join(sources), re.MULTILINE))
    returned = " ".join(str(one.__annotations__["return"]) for one in FUNCTIONS.values())
    results = ours & set(re.findall(r"(?<![\w.])(?:topostore[\w.]*\.)?([A-Z]\w+)", returned))
    assert {"Flood", "BasinStats"} <= results
    assert results - set(topostore.__all__) - {"Session"} == set()


@needs_help_of_arguments
def test_each_commands_help_is_sentences_with_an_example_that_parses():
    every = dict(commands())
    for path, one in every.items():
        text, example = described(one)
        assert example.startswith(path), path
        assert [t for t in (text, *(p.help for p in one.params)) if not is_prose(t)] == []
        if not hasattr(one, "commands"):
            one.make_context(path, shlex.split(example.removeprefix(path)))
        shown = command(*path.split()[1:], "--help").out
        assert example in shown, "It must fit on one line, to be copied."
        assert not re.findall(r"<[a-z]+[]>[]", shown), path


def test_a_word_from_another_tool_suggests_the_command():
    outcome = command("watershed", "demo", 1, 2)
    assert outcome.status == 2
    assert "Did you mean 'basin'?" in outcome.err


def test_no_message_names_a_file_that_the_wheel_lacks():
    lacking = re.compile(r"\bdocs/|\w\.md\b|\./run\b|pip install '?\.|constraints\.txt")
    shipped = [*ROOT.glob("topostore/**/*.py"), *ROOT.glob("topostore/web/page/*")]
    shipped += [*ROOT.glob("sql/*.sql"), *ROOT.glob("migrations/**/*.sql")]
    assert [path.name for path in shipped if lacking.search(path.read_text("utf-8"))] == []


@pytest.mark.parametrize("name", PAGES)
@needs_help_of_arguments
def test_the_reference_is_current(name):
    is_current = (FOLDER / name).read_text(encoding="utf-8") == PAGES[name]()
    assert is_current, "Run: python -m docs.generate"


def test_the_site_builds_with_no_warning(tmp_path):
    """It is strict: a broken link or anchor, or a page that is not listed, fails it."""
    line = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    assert "watershed" in (tmp_path / "index.html").read_text(encoding="utf-8")
