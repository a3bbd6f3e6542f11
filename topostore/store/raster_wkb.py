"""PostGIS's well-known binary for rasters of one band."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topostore.tables.columns import Tiles

# Byte order, version, bands; scale, corner and skew in x and y; SRID, width, height; band flags.
_HEADER = struct.Struct("<BHH6diHHB")
_HAS_NODATA = 0x40
# By their code in the flags. Those of 2 and 4 bits take a byte too.
_PIXEL_TYPES = {
    0: ("1BB", "?"), 4: ("8BUI", "u1"), 1: ("2BUI", "u1"), 2: ("4BUI", "u1"), 3: ("8BSI", "i1"),
    5: ("16BSI", "<i2"), 6: ("16BUI", "<u2"), 7: ("32BSI", "<i4"), 8: ("32BUI", "<u4"),
    10: ("32BF", "<f4"), 11: ("64BF", "<f8"),
}  # fmt: skip


class DecodedTile(NamedTuple):
    corner: tuple[float, float]
    """The x and y of its first cell's outer corner."""
    scale: tuple[float, float]
    values: NDArray[Any]
    nodata: Any


def pixel_type(tiles: Tiles) -> tuple[int, str]:
    """Its code, and its name in PostGIS."""
    dtype = tiles.values.dtype.newbyteorder("<")
    for code, (name, held_as) in _PIXEL_TYPES.items():
        if dtype == held_as and tiles.pixel_type in (None, name):
            return code, name
    raise TypeError(f"PostGIS has no pixel type {tiles.pixel_type or 'at all'} for {dtype.name}.")


def encode_tiles(tiles: Tiles, srid: int) -> Iterator[bytes]:
    t, dtype = tiles.transform, tiles.values.dtype.newbyteorder("<")
    nodata = np.array(tiles.nodata or 0, dtype)
    flags = pixel_type(tiles)[0] | _HAS_NODATA * (tiles.nodata is not None)
    for (row, col), cells in zip(tiles.corners.tolist(), tiles, strict=True):
        place = (t.a, t.e, *(t @ (col, row)), t.b, t.d)
        head = _HEADER.pack(1, 0, 1, *place, srid, cells.shape[1], cells.shape[0], flags)
        if tiles.nodata is not None:
            cells = np.where(np.ma.filled(cells == cells, False), cells, nodata)
        elif np.ma.is_masked(cells):
            raise ValueError("A raster with masked cells needs a nodata value.")
        yield head + nodata.tobytes() + cells.astype(dtype, copy=False).tobytes()


def decode_tile(wkb: bytes) -> DecodedTile:
    _, _, _, scale_x, scale_y, x, y, *_, width, height, flags = _HEADER.unpack_from(wkb)
    values = np.frombuffer(wkb, _PIXEL_TYPES[flags & 0xF][1], offset=_HEADER.size)
    nodata = values[0] if flags & _HAS_NODATA else None
    return DecodedTile((x, y), (scale_x, scale_y), values[1:].reshape(height, width), nodata)
