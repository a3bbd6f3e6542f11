"""Small regions, loaded by a Dask worker in this process."""

import secrets
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely

from benchmarks.cutting import Uncut, client_in_process, write_units
from tests.landscapes import UTM, placed
from topostore.grid import read_grid
from topostore.regions.load import load_units


def write_dem(path, heights, transform=None, crs=UTM):
    heights = np.asarray(heights, np.float64)
    size = {"height": heights.shape[0], "width": heights.shape[1], "count": 1, "dtype": "float64"}
    place = {"crs": crs, "transform": transform or placed(len(heights))}
    with rasterio.open(path, "w", "GTiff", **size, **place, nodata=np.nan) as target:
        target.write(heights, 1)
    return path


def columns(first, stop, rows=1000):
    """Whole columns of a DEM that `write_dem` placed."""
    return shapely.box(500_000 + 10 * first, 5_000_000, 500_000 + 10 * stop, 5_000_000 + 10 * rows)


def valley(floor):
    """Three rows that drain to the middle one, which has these heights."""
    floor = np.array(floor, float)
    return np.array([floor + 100, floor, floor + 100])


@dataclass
class Region:
    """A DEM and polygons in files, under a name that no other test has."""

    engine: object
    client: object
    dem: Path
    polygons: list
    name: str

    def __post_init__(self):
        self.uncut = cache(lambda: Uncut(read_grid(self.dem)))

    def units_file(self, polygons=None, folder=None):
        path = (folder or self.dem.parent) / f"{secrets.token_hex(4)}.gpkg"
        return write_units(path, polygons or self.polygons, read_grid(self.dem).crs)

    def load(self, polygons=None, **options):
        options = {"client": self.client, "layers": "thalwegs"} | options
        return load_units(
            self.engine, self.dem, self.units_file(polygons), "code", self.name, **options
        )


def statuses(result):
    return {unit.name.removeprefix(f"{result.name}_"): unit.status for unit in result.units}


@pytest.fixture(scope="session")
def dask_client():
    with client_in_process() as client:
        yield client


@pytest.fixture(scope="session")
def region(store, dask_client, tmp_path_factory):
    """Makes a Region, not yet loaded, from heights."""

    def make(heights, polygons=None, **place):
        dem = write_dem(tmp_path_factory.mktemp("region") / "dem.tif", heights, **place)
        return Region(store.engine, dask_client, dem, polygons, f"r{secrets.token_hex(4)}")

    return make
