import pytest

from tests.commands import command
from tests.databases import temporary_database
from tests.faults.loads import REPLACE, dem_file


@pytest.fixture(scope="package")
def dems(tmp_path_factory, database_url):
    """Two small DEMs that give different rows. Loading one warms this process for its forks."""
    folder = tmp_path_factory.mktemp("dems")
    files = dem_file(folder, 1), dem_file(folder, 4)
    assert command("load", files[0], "--replace", "--url", database_url).status == 0
    return files


@pytest.fixture(scope="module")
def url(server_url, template_database, dems):
    """A database that holds the terrain `old`."""
    with temporary_database(server_url, template_database) as url:
        assert command("load", dems[0], *REPLACE, "--url", url).status == 0
        yield url
