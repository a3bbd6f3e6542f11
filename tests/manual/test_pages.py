"""The manual's examples, followed as a reader would after `topostore demo`."""

from pathlib import Path

import psycopg
import pytest

import topostore
from tests.data import slow_but
from tests.examples import DOCS, follow
from tests.landscapes import random_heights
from tests.stored_regions import write_dem

HOW_TOS = sorted(f"how-to/{page.name}" for page in DOCS.glob("how-to/*.md"))


@pytest.mark.parametrize("page", ["../README.md", "tutorial.md", *HOW_TOS])
def test_every_step_prints_what_the_page_shows(page, after_demo):
    with psycopg.connect(after_demo, autocommit=True) as connection:
        follow(page, connection, "sh", "sql", "python")


@pytest.mark.parametrize("page", ["python.md", "places.md", "export.md", "plots.md", "water.md"])
def test_a_topics_python_prints_what_it_shows(page, after_demo):
    write_dem(Path("dem.tif"), random_heights(0))
    with topostore.connect() as store:
        follow(page, None, "python", terrain=store.terrain("demo"))


@pytest.mark.parametrize("page", slow_but(["plots.md", "export.md"], "export"))
def test_a_topics_commands_run(page, after_demo):
    follow(page, None, "sh")
