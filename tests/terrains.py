"""Fixtures that load terrains into the session's database, each once."""

import secrets
from collections import namedtuple
from functools import cache

import pytest
import shapely

import topostore
from tests.data import shared
from tests.landscapes import random_grid, with_rasters
from topostore.store.terrains import open_connection

TREES = "thalwegs,ridges,depressions"
FULL = {
    "layers": f"{TREES},surface",
    "min_area": 300,
    "culverts": shapely.LineString([(500_055, 5_000_055), (500_095, 5_000_065)]),
}


def _named_rows(cursor):
    """Python keeps the word `class`, so that column is `class_`."""
    names = [c.name + "_" * (c.name == "class") for c in cursor.description or ()]
    return namedtuple("Row", names, rename=True)._make


@pytest.fixture(scope="session")
def store(database_url):
    with topostore.connect(database_url) as store:
        yield store


@pytest.fixture(scope="session")
def query(store):
    """Run SQL with positional parameters; rows are named tuples."""

    def run(statement, *parameters):
        with open_connection(store.engine) as connection:
            cursor = connection.cursor(row_factory=_named_rows)
            cursor.execute(statement, parameters or None)
            return cursor.fetchall() if cursor.description else None

    return run


@pytest.fixture(scope="session")
def load(store):
    """Load under a new name. The surface network is left out unless `layers` asks for it."""

    def load(dem, layers=TREES, **options):
        return store.load(dem, f"t{secrets.token_hex(4)}", layers=layers, **options)

    return load


@pytest.fixture(scope="session")
def random_terrain(load):
    """The terrain of `random_grid(seed)`. It is shared, so do not change it."""
    return cache(lambda seed, **options: load(random_grid(seed), **options))


@pytest.fixture(scope="session")
def real_terrain(load):
    """The terrain of a real DEM, by file name. It is shared, so do not change it."""
    return cache(lambda file, **options: load(shared(file), **options))


@pytest.fixture(scope="session")
def full_terrain(load, random_terrain):
    """Rows in every table that one terrain can fill. It is shared, so do not change it."""
    random_terrain(1, layers=f"{TREES},surface")  # a neighbour with the same ids
    terrain = load(random_grid(0, (25, 25)), **FULL)
    terrain.flood(0.1)
    terrain.mesh(min_area=3000, min_dispersal_area=3000, spacing=10)
    return with_rasters(terrain)
