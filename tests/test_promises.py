"""Programs keep working, and what was stored keeps opening."""

import json
import subprocess

import pytest

import topostore
from tests.databases import execute
from tests.landscapes import random_grid
from tests.public_surface import PINNED, public_surface
from tests.stored.keep import FOLDER, answers
from topostore.store.server_binaries import find_binaries

RELEASED = sorted(path.stem for path in FOLDER.glob("*.dump"))


def test_the_public_surface_is_the_pinned_one(fresh_database_url):
    pinned = set(PINNED.read_text(encoding="utf-8").splitlines())
    present = set(public_surface(fresh_database_url))
    assert sorted(pinned - present) == [], "A line may only gain an optional argument or a name."
    assert sorted(present - pinned) == [], "Pin these with: python -m tests.public_surface"


@pytest.mark.parametrize("revision", RELEASED)
def test_a_database_of_each_format_opens_whole(revision, empty_database_url):
    url, dump = empty_database_url, FOLDER / f"{revision}.dump"
    options = ("--no-owner", "--single-transaction", f"--dbname={url}")
    subprocess.run([find_binaries().folder / "pg_restore", *options, dump], check=True)
    execute(url, "UPDATE topo._functions SET digest = 'so that the upgrade always runs'")
    expected = json.loads(dump.with_suffix(".json").read_text())
    with topostore.connect(url) as store:
        assert answers(url, expected) == expected
        assert [terrain.name for terrain in store] == ["halves_east", "halves_west", "kept"]
        assert not [found for terrain in store for found in terrain.check() if found.breaches]
        assert len(store.load(random_grid(0), "kept", replace=True).thalwegs())
