"""Runs the examples of the manual's pages."""

import re
import shlex
import subprocess
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import psycopg
import pytest
from sqlalchemy import make_url

from tests.commands import Outcome, command
from tests.databases import temporary_database

DOCS = Path(__file__).parents[1] / "docs"

_EXAMPLE = re.compile(
    r"^```(sh|sql|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.DOTALL | re.MULTILINE
)


class Demo(NamedTuple):
    database: str
    folder: Path
    outcome: Outcome


@pytest.fixture(scope="session")
def first_demo(server_url, template_database, tmp_path_factory):
    """The one load of the sample. Nothing connects to its database again, so it can be copied."""
    folder = tmp_path_factory.mktemp("demo")
    with temporary_database(server_url, template_database) as url:
        with chdir(folder), pytest.MonkeyPatch.context() as patch:
            patch.setenv("TOPOSTORE_URL", url)
            outcome = command("demo")
        with psycopg.connect(url) as connection:
            connection.execute("""SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
                                  WHERE datname = current_database() AND pid <> pg_backend_pid()""")
        yield Demo(make_url(url).database, folder, outcome)


@pytest.fixture
def after_demo(first_demo, server_url, tmp_path, monkeypatch):
    """An empty folder, and a store as `topostore demo` leaves it. Gives its URL."""
    with temporary_database(server_url, first_demo.database) as url:
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("TOPOSTORE_URL", url)
        yield url


def examples(page, *languages):
    """Each block's language and code, and the `text` block that follows it, if any."""
    found = _EXAMPLE.findall((DOCS / page).read_text(encoding="utf-8"))
    found = [example for example in found if example[0] in languages]
    assert found, f"{page} has no example in {languages}"
    return found


def follow(page, connection, *languages, **names):
    """Do as the page says. What it shows must be what is printed, where … stands for any text."""
    for language, code, expected in examples(page, *languages):
        printed = run_example(language, code, connection, names)
        pattern = ".*".join(map(re.escape, re.split("…\n?", expected)))
        assert not expected or re.fullmatch(pattern, printed, re.DOTALL), f"{code}gives\n{printed}"


def run_examples(connection, page):
    """Follow the page's SQL, then undo it."""
    with connection.transaction(force_rollback=True):
        follow(page, connection, "sql")


def run_example(language, code, connection, names):
    if language == "sql":
        return _query(connection, code)
    if language == "sh":
        return _shell(code)
    with redirect_stdout(StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def _shell(code):
    """What the last command prints. topostore's own run in this process, which is far quicker."""
    printed = ""
    for part in re.split(r"^(topostore .*)\n", code.replace("\\\n", ""), flags=re.MULTILINE):
        if part.startswith("topostore "):
            words = shlex.split(part, comments=True)[1:]
            status, printed, errors = command(*words, *["--dpi", 30] * (words[0] == "plot"))
            assert status == 0, errors
        elif part:
            printed = subprocess.check_output(["bash", "-ec", part], text=True)
    return printed


def _query(connection, statements):
    """The last result as the pages print it: columns under their names, NULL as a blank."""
    cursor = connection.execute(statements)
    while cursor.nextset():
        pass
    if not cursor.description:
        return ""
    assert cursor.rowcount, f"{statements}gives no row"
    rows = [[column.name for column in cursor.description]]
    rows += [[_text(value) for value in row] for row in cursor.fetchall()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def _text(value):
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
