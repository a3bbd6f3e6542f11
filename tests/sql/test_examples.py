"""The manual's SQL examples, on the sample DEM."""

import re

import pytest

import topostore
from tests.databases import temporary_database
from tests.examples import DOCS, run_examples
from topostore.store.terrains import open_connection

PAGES = ["sql.md", "places.md", "ridges.md", "depressions.md", "surface-network.md"]
PAGES += ["values.md", "water.md"]


@pytest.fixture(scope="module")
def demo(server_url, first_demo):
    with (
        temporary_database(server_url, first_demo.database) as url,
        topostore.connect(url) as store,
    ):
        terrain = store.terrain("demo")
        terrain.attach(1 + terrain.grid().heights / 2000, "rain")
        terrain.attach(terrain.grid().heights // 250, "zone", classes=True)
        with open_connection(store.engine) as connection:
            yield connection


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_give_what_the_page_shows(page, demo):
    run_examples(demo, page)


def test_the_reference_names_every_public_function(demo):
    public = demo.execute("""SELECT proname FROM pg_proc
                             WHERE pronamespace = 'topo'::regnamespace AND proname !~ '^_'""")
    linked = re.findall(r"\[`(\w+)`\]\(", (DOCS / "sql.md").read_text(encoding="utf-8"))
    assert {name for (name,) in public} <= set(linked)


@pytest.mark.parametrize(
    ("heading", "same"),
    [
        ("Upstream of a link", "SELECT id FROM topo.upstream('demo', 2)"),
        (
            "Strahler order",
            """SELECT link.id, reach.strahler FROM topo_demo.thalweg AS link, LATERAL (
                   SELECT * FROM reach WHERE reach.id <= link.id ORDER BY id DESC LIMIT 1) AS reach
               WHERE link.drainage_area >= 2e6""",
        ),
        (
            "Nested depressions",
            """SELECT id, (SELECT step - 1 FROM topo.spill_path('demo', within.id) WHERE id = 1)
               FROM topo.depressions('demo') AS within
               WHERE id <= (SELECT last_id FROM topo_demo.depression WHERE id = 1)""",
        ),
    ],
    ids=["upstream", "strahler", "nesting"],
)
def test_the_plain_recursive_queries_agree_with_the_functions(heading, same, demo):
    section = (DOCS / "sql.md").read_text(encoding="utf-8").partition(f"### {heading}\n")[2]
    plain = demo.execute(section.split("```")[1].removeprefix("sql")).fetchall()
    reaches = "WITH reach AS MATERIALIZED (SELECT id, strahler FROM topo.thalwegs('demo', 2e6))"
    assert len(plain) > 50
    assert plain == demo.execute(f"{reaches} {same} ORDER BY 1").fetchall()
