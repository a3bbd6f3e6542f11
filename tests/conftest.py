"""Real PostGIS for the tests: a private server per test process, or TOPOSTORE_TEST_URL."""

import os
from collections import defaultdict

import pytest
from sqlalchemy import make_url

from tests.data import slow
from tests.databases import install_schema, quick_server, temporary_database
from topostore.cli.process import tune_process
from topostore.server.private import PrivateServer
from topostore.store import connection

pytest_plugins = [
    "tests.terrains",
    "tests.drained",
    "tests.stored_regions",
    "tests.downloads",
    "tests.examples",
]

tune_process()


def pytest_collection_modifyitems(items):
    """A load takes most of a second, so a test that loads a grid for each seed gets three."""
    cases = defaultdict(list)
    for item in items:
        if {"seed", "store"} <= set(item.fixturenames):
            cases[item.path, item.originalname].append(item)
    for own in cases.values():
        seeds = sorted({item.callspec.params["seed"] for item in own})
        # Of the first six, the last three have ties, oblong cells, and ragged nodata as walls.
        for item in own:
            if item.callspec.params["seed"] not in seeds[:6][-3:]:
                item.add_marker(slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """conda-forge's PostGIS for the oldest PostgreSQL cannot make vector tiles."""
    report = yield
    if report.failed and "Compiled without protobuf-c" in report.longreprtext:
        report.outcome = "skipped"
        report.longrepr = (str(item.path), 0, "this PostGIS makes no vector tiles")
    return report


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_users_store(tmp_path_factory):
    home = tmp_path_factory.mktemp("default_home")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("TOPOSTORE_URL", raising=False)
        patch.setenv("TOPOSTORE_HOME", str(home))
        yield
    PrivateServer(home).stop()


@pytest.fixture(scope="session")
def server_url():
    """A superuser's connection, from which the test databases are made."""
    if url := os.environ.get("TOPOSTORE_TEST_URL"):
        yield connection.server_url(url)
        return
    with quick_server() as url:
        yield url


@pytest.fixture(scope="session")
def template_database(server_url):
    with temporary_database(server_url) as url:
        install_schema(url)
        yield make_url(url).database


@pytest.fixture(scope="session")
def database_url(server_url, template_database):
    """A database with the schema installed, shared by the whole session."""
    with temporary_database(server_url, template_database) as url:
        yield url


@pytest.fixture
def fresh_database_url(server_url, template_database):
    """A database with the schema installed, for one test alone."""
    with temporary_database(server_url, template_database) as url:
        yield url


@pytest.fixture
def empty_database_url(server_url):
    """A database without even PostGIS, for one test alone."""
    with temporary_database(server_url) as url:
        yield url
