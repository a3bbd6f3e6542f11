"""What the tests of GIS clients share."""

import shutil
import subprocess
from typing import NamedTuple

import pytest
from psycopg.conninfo import make_conninfo

from tests.databases import execute
from tests.landscapes import random_grid
from topostore.api.store import Store

QUEBEC_LIKE = "+proj=lcc +lat_0=44 +lon_0=-68.25 +lat_1=60 +lat_2=46.5 +y_0=4600000 +ellps=GRS80"
HOSTILE = """a"; DROP TABLE topo.terrain; -- <b>&'%s %I \\ é"""

# The layers of a terrain that has them all, and their types as WKT spells them.
TYPES = {
    **dict.fromkeys(("thalweg_node", "ridge_node", "surface_node"), "Point"),
    **dict.fromkeys(("depression", "saddle", "puddle"), "Point"),
    **dict.fromkeys(("thalweg", "ridge"), "LineStringZM"),
    **dict.fromkeys(("surface_thalweg", "surface_ridge"), "LineStringZ"),
    **dict.fromkeys(("divide", "surface_shore"), "LineString"),
    "void": "MultiPolygon",
    "dispersal_border": "MultiLineString",
    **dict.fromkeys(("culvert", "mesh_breakline"), "LineString"),
    **dict.fromkeys(("catchment", "dale", "hill", "flood_lake", "mesh_element"), "MultiPolygon"),
}

needs_gdal = pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's programs are missing")


class Database(NamedTuple):
    url: str
    store: Store

    def rows(self, statement, *parameters):
        return execute(self.url, statement, parameters or None)

    def value(self, statement, *parameters):
        [(value,)] = self.rows(statement, *parameters)
        return value

    def load(self, name="hills", seed=1, **options):
        options = {"layers": "thalwegs", "min_area": 500} | options
        return self.store.load(random_grid(seed), name, **options)

    def extent(self, table):
        edges = "ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)"
        return self.rows(f"SELECT {edges} FROM (SELECT ST_Extent(geom) AS box FROM {table}) t")[0]

    @property
    def conninfo(self):
        return make_conninfo(self.url, application_name="test")


def run(*arguments, **options):
    """A program's output. It must not even warn."""
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=300, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout
