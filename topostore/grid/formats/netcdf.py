"""What the CF conventions say about a NetCDF grid and GDAL leaves out."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from topostore.grid.formats.axes import transform_of
from topostore.grid.source_raster import SourceRaster, Window, strips

# An axis's name, or its units, standard_name or axis attribute.
DIRECTIONS = {
    "x": r"x|lon|long|longitude|east|easting|degrees?_?e(ast)?|projection_x_coordinate",
    "y": r"y|lat|latitude|north|northing|degrees?_?n(orth)?|projection_y_coordinate",
}


def direction_of(name: str, attributes: Mapping[str, Any]) -> str | None:
    """Whether an axis is x or y."""
    for sign in (*(attributes.get(key) for key in ("axis", "standard_name", "units")), name):
        for direction, form in DIRECTIONS.items():
            if re.fullmatch(form, str(sign), re.IGNORECASE):
                return direction
    return None


def is_cut_short(path: Path) -> bool:
    """Whether a classic NetCDF file ends before its last variable does."""
    from scipy.io import netcdf_file  # slow to import

    with path.open("rb") as stream:
        if stream.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return False
    try:
        netcdf_file(path, mmap=True).close()  # maps every variable and reads none
    except ValueError:
        return True
    return False


def with_conventions(
    tile: SourceRaster, dataset: DatasetReader, band: int, is_placed: bool
) -> SourceRaster:
    own, east = dataset.tags(band), _axis_names(dataset).get("x")
    if east and not is_placed and _runs_down(dataset, east):
        tile = _transposed(tile)
    with suppress(KeyError, ValueError):  # GDAL drops this one where there is also a _FillValue
        tile = replace(tile, more_nodata=(float(own["missing_value"]),))
    return with_axis_unit(tile, dataset.tags().get(f"{east}#units", ""), own.get("positive"))


def with_axis_unit(tile: SourceRaster, east_unit: str, positive: str | None) -> SourceRaster:
    notes = list(tile.notes)
    if tile.crs is None and east_unit.startswith("degree"):
        tile = replace(tile, crs=CRS.from_epsg(4326))
        notes.append("The DEM has longitudes and latitudes but no datum; WGS 84 is assumed.")
    elif tile.crs is None and east_unit.startswith(("km", "kilomet")):
        tile = replace(tile, transform=Affine.scale(1000) @ tile.transform)
        notes.append("Coordinates are converted to metres from kilometres.")
    if positive == "down":
        notes.append("The DEM says that its values grow downward, but they are read as heights.")
    return replace(tile, notes=tuple(notes))


def placed_by_axes(
    dataset: DatasetReader, name: str
) -> Callable[[SourceRaster], SourceRaster] | None:
    """What places a grid whose axes GDAL finds uneven, as the rounding of float32 makes them."""
    names = {"x": "x", "y": "y"} | _axis_names(dataset)
    x, y = _axis(dataset, names["x"]), _axis(dataset, names["y"])
    if x is None or y is None:
        return None
    across = dataset.tags(ns="GEOLOCATION").get("X_DATASET", "").rpartition(":")[2]
    is_turned = across == names["y"] or dataset.shape != (len(y), len(x))
    columns, rows = (y, x) if is_turned else (x, y)
    if dataset.shape != (len(rows), len(columns)):
        return None
    # GDAL turns the rows over unless their coordinates fall.
    transform = transform_of(columns, rows if rows[0] > rows[-1] else rows[::-1], name)

    def place(tile: SourceRaster) -> SourceRaster:
        tile = replace(tile, transform=transform)
        return _transposed(tile) if is_turned else tile

    return place


def _axis_names(dataset: DatasetReader) -> dict[str | None, str]:
    variables: dict[str, dict[str, str]] = {}
    for key, tag in dataset.tags().items():
        name, _, attribute = key.partition("#")
        variables.setdefault(name, {})[attribute] = tag
    return {direction_of(name, tags): name for name, tags in reversed(variables.items())}


def _axis(dataset: DatasetReader, name: str) -> NDArray[Any] | None:
    address = f'NETCDF:"{next(iter(dataset.files), "")}":{name}'
    with suppress(RasterioError), rasterio.open(address) as axis:
        if axis.height == 1:
            return np.asarray(axis.read(1)[0])
    return None


def _runs_down(dataset: DatasetReader, east: str) -> bool:
    """GDAL takes the last dimension for x, but R and MATLAB users often store z(lon, lat)."""
    if (centres := _axis(dataset, east)) is None:
        return False
    middle = float(centres.mean(dtype=np.float64))
    t = dataset.transform
    x, y = t @ (dataset.width / 2, dataset.height / 2)
    # GDAL may have moved longitudes by 360°.
    off_x, off_y = (min(abs(middle + turn - at) for turn in (-360, 0, 360)) for at in (x, y))
    return off_y < abs(t.e) / 4 < off_x


def _transposed(tile: SourceRaster) -> SourceRaster:
    def read(window: Window) -> Iterator[NDArray[Any]]:
        return strips(np.ma.concatenate(list(tile.read((window[1], window[0])))).T)

    t = tile.transform
    transform = Affine(t.e, 0, t.f, 0, t.a, t.c)
    return replace(tile, shape=(tile.shape[1], tile.shape[0]), transform=transform, read=read)
