"""PostGIS's well-known binary for rasters of one band."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topostore.tables.columns import Tiles

# Byte order, version, bands; scale, corner and skew in x and y; SRID, width, height; band flags.
_HEADER = struct.Struct("<BHH6diHHB")
_PIXEL_TYPES = {"uint8": 4, "float32": 10, "float64": 11}
_HAS_NODATA = 0x40


def tile_wkb(tiles: Tiles, srid: int) -> Iterator[bytes]:
    t, dtype = tiles.transform, tiles.values.dtype.newbyteorder("<")
    nodata = np.array(tiles.nodata, dtype)
    flags = _PIXEL_TYPES[dtype.name] | _HAS_NODATA
    for (row, col), values in zip(tiles.corners.tolist(), tiles, strict=True):
        place = (t.a, t.e, *(t @ (col, row)), t.b, t.d)
        head = _HEADER.pack(1, 0, 1, *place, srid, values.shape[1], values.shape[0], flags)
        cells = np.where(values == values, values, nodata).astype(dtype, copy=False)
        yield head + nodata.tobytes() + cells.tobytes()


def tile_values(wkb: bytes) -> NDArray[Any]:
    """The cells of a raster, with NaN for no data if they are floats."""
    *_, width, height, flags = _HEADER.unpack_from(wkb)
    name = next(name for name, code in _PIXEL_TYPES.items() if code == flags & 0xF)
    values = np.frombuffer(wkb, np.dtype(name).newbyteorder("<"), offset=_HEADER.size)
    cells = values[1:].reshape(height, width)
    return np.where(cells == values[0], np.nan, cells) if name != "uint8" else cells
