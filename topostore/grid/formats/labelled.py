"""A tile from an xarray DataArray. Neither xarray nor rioxarray is imported."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from topostore.crs import parse_crs
from topostore.errors import InputError
from topostore.grid.encoding import axis_unit
from topostore.grid.formats.axes import transform_of
from topostore.grid.formats.netcdf import direction_of, with_axis_unit
from topostore.grid.source_raster import CELLS_PER_STRIP, SourceRaster, Window, unit_cells


def labelled_tile(array: Any, transform: Affine | None, band: int | str | None) -> SourceRaster:
    """`transform` places an array that has no coordinates."""
    if hasattr(array, "data_vars"):
        array, band = _variable(array, band), None
    name = "the DataArray" if array.name is None else str(array.name)
    if array.ndim < 2 or not array.size or array.dtype.kind not in "iuf":
        raise InputError(
            f"A DEM is rows and columns of real numbers, but {name} is {array.dtype} "
            f"with shape {array.shape}."
        )
    array = _plane(array, name, band)
    attributes, mapping, notes = array.attrs, _grid_mapping(array), []
    own = _transform(array, mapping, name)
    if own is not None and transform is not None:
        raise InputError(f"{name} is placed by its own coordinates. Leave out the transform.")
    if own is None and transform is None:
        notes.append("The array has no coordinates, so its cells are assumed to be 1 m wide.")

    def read(window: Window) -> Iterator[NDArray[Any]]:
        part = array[window]
        # Dask would compute a chunk again for each strip in it.
        step = max(part.chunks[0]) if part.chunks else CELLS_PER_STRIP // part.shape[1] + 1
        return (part[top : top + step].to_numpy() for top in range(0, len(part), step))

    # What xarray has decoded already has moved from the attributes to the encoding.
    keys = ("_FillValue", "missing_value", "nodata", "nodatavals")
    marks = [mark for key in keys for mark in np.ravel(attributes.get(key, ()))]
    nodata = [float(mark) for mark in marks if mark is not None]
    source = array.encoding.get("source")
    tile = SourceRaster(
        name,
        array.shape,
        own or transform or unit_cells(len(array)),
        _crs(array, mapping),
        array.dtype.newbyteorder("="),
        read,
        nodata[0] if nodata else None,
        float(attributes.get("scale_factor", 1)),
        float(attributes.get("add_offset", 0)),
        str(attributes.get("units", "")) or None,
        tuple(notes),
        tuple(nodata[1:]),
        files=(source,) if isinstance(source, str) else (),
    )
    east = array.dims[1]
    is_longitude = east in array.coords and re.fullmatch("(?i)lon|long|longitude", str(east))
    unit = str(array[east].attrs.get("units", "degrees" if is_longitude else ""))
    if tile.crs and axis_unit(tile.crs, 0) == "m" and unit.startswith(("km", "kilomet")):
        tile = replace(tile, transform=Affine.scale(1000) @ tile.transform)
    return with_axis_unit(tile, unit, attributes.get("positive"))


def _variable(dataset: Any, band: int | str | None) -> Any:
    names = [name for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
    if band not in names and (band is not None or len(names) != 1):
        raise InputError(
            f"The Dataset's grids are: {', '.join(map(str, names)) or 'none'}. "
            "Give the one with heights, as dataset[name]."
        )
    scalars = [name for name, variable in dataset.data_vars.items() if not variable.ndim]
    return dataset.set_coords(scalars)[band or names[0]]  # one of those may hold the CRS


def _plane(array: Any, name: str, band: int | str | None) -> Any:
    """Two dimensions, y and then x."""
    named = {direction_of(str(dim), array[dim].attrs): dim for dim in array.dims}
    others = [dim for dim in array.dims if dim not in (named.get("x"), named.get("y"))]
    x = named["x"] if "x" in named else others.pop()
    y = named["y"] if "y" in named else others.pop()
    chosen = dict.fromkeys(others, 0)
    layered = [dim for dim in others if array.sizes[dim] > 1]
    if layered or band not in (None, 1, "1", array.name):
        if len(layered) != 1 or not (isinstance(band, int) and 0 < band <= array.sizes[layered[0]]):
            raise InputError(
                f"{name} has the dimensions {dict(array.sizes)}. Select one layer of heights, "
                "with isel or with the number of a band."
            )
        chosen[layered[0]] = band - 1
    return array.isel(chosen).transpose(y, x)


def _grid_mapping(array: Any) -> dict[str, Any]:
    """The attributes of the coordinate that describes the CRS."""
    stated = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    for name in (stated, *array.coords):
        attributes = array[name].attrs if name in array.coords else {}
        if attributes.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"}:
            return dict(attributes)
    return {}


def _crs(array: Any, mapping: dict[str, Any]) -> CRS | None:
    if wkt := mapping.get("crs_wkt") or mapping.get("spatial_ref"):
        return parse_crs(wkt)
    with suppress(CRSError, KeyError):
        return CRS.from_cf(mapping)
    with suppress(InputError):
        return parse_crs(array.attrs.get("crs") or array.attrs.get("epsg"))
    return None


def _transform(array: Any, mapping: dict[str, Any], name: str) -> Affine | None:
    """Coordinates come first, since slicing an array leaves its stated transform behind."""
    stated = None
    with suppress(KeyError, TypeError, ValueError):
        stated = Affine(*array.attrs["transform"][:6])
    with suppress(KeyError, TypeError, ValueError):
        stated = Affine.from_gdal(*map(float, mapping["GeoTransform"].split()))
    (y, x), (rows, cols) = array.dims, array.shape
    if x in array.coords and y in array.coords:
        t = transform_of(array[x].to_numpy(), array[y].to_numpy(), name)
        if stated is None:
            return t
        if cols == 1:
            t = Affine(stated.a, 0, t.c + (t.a - stated.a) / 2, 0, t.e, t.f)
        if rows == 1:
            t = Affine(t.a, 0, t.c, 0, stated.e, t.f + (t.e - stated.e) / 2)
        corners = ((0, 0), (cols, 0), (0, rows))
        is_current = all(np.allclose(~t @ (stated @ at), at, 0, 1e-4) for at in corners)
        return stated if is_current else t
    if {"xc", "yc"} <= set(array.coords) and min(rows, cols) > 1:  # as rioxarray gives rotation
        centres = np.array([array[axis].transpose(y, x).to_numpy() for axis in ("xc", "yc")])
        first = centres[:, 0, 0]
        a, d = (centres[:, 0, -1] - first) / (cols - 1)
        b, e = (centres[:, -1, 0] - first) / (rows - 1)
        t = Affine(a, b, first[0], d, e, first[1])
        row, col = np.indices((rows, cols))
        even = t.c + a * col + b * row, t.f + d * col + e * row
        if np.allclose(even, centres, 0, abs(t.determinant) ** 0.5 / 100):
            return t @ Affine.translation(-0.5, -0.5)
    if any(coordinate.ndim == 2 for coordinate in array.coords.values()):
        raise InputError(f"{name} has uneven coordinates. Put it on a regular grid first.")
    return stated
