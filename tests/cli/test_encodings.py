"""Output in the narrow encodings that Windows gives a pipe or a file."""

import io
import sys
from contextlib import suppress

import pytest
import typer

from topostore.cli import main
from topostore.cli.app import app


def printed(monkeypatch, encoding, *arguments):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with monkeypatch.context() as patch, suppress(SystemExit):
        patch.setattr(sys, "argv", ["topostore", *arguments])
        patch.setattr(sys, "stdout", stream)
        main()
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251"])
def test_help_list_and_info(monkeypatch, encoding, database_url, random_terrain):
    name = random_terrain(3).name
    for command in typer.main.get_command(app).commands:
        assert "Usage" in printed(monkeypatch, encoding, command, "--help")
    assert name in printed(monkeypatch, encoding, "list", "--url", database_url)
    info = printed(monkeypatch, encoding, "info", name, "--url", database_url)
    signs = {"cp1252": ("rows × ", " m²"), "cp1251": ("rows x ", " m2")}[encoding]
    assert all(sign in info for sign in signs)
