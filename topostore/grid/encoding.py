"""How stored values stand for heights: type, scale, offset and unit."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from topostore.errors import InputError
from topostore.grid.source_raster import SourceRaster
from topostore.options import METRES_PER_Z_UNIT, ReadOptions

METRES = METRES_PER_Z_UNIT | {"km": 1000.0}
UNIT_NAMES = {
    "m": "metres",
    "ft": "feet",
    "us-ft": "US survey feet",
    "km": "kilometres",
    "dm": "decimetres",
    "cm": "centimetres",
    "mm": "millimetres",
}
# Tried in order on a unit's words, in lower case.
SPELLINGS = {
    "us-ft": r"(us|u s) ?(survey )?(ft|foot|feet)|(ft|foot|feet) ?(us|survey)|survey (foot|feet)",
    "ft": r"(international )?(ft|foot|feet)",
    "km": r"km|kilomet(re|er)s?",
    "dm": r"dm|decimet(re|er)s?",
    "cm": r"cm|centimet(re|er)s?",
    "mm": r"mm|millimet(re|er)s?",
    "m": r"m|met(re|er)s?|masl",
}


@dataclass(frozen=True)
class Encoding:
    """A height is `stored * scale + offset`, in `unit`."""

    dtype: np.dtype[Any]
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = "m"

    @property
    def is_plain(self) -> bool:
        return (self.scale, self.offset, self.unit) == (1, 0, "m")

    @property
    def fits_float32(self) -> bool:
        return self.is_plain and np.can_cast(self.dtype, np.float32)

    def decode(self, values: NDArray[np.floating]) -> None:
        """Turn stored values into metres, in place."""
        _rescale(values, self.scale, self.offset)
        _rescale(values, METRES[self.unit], 0)

    def encode(self, metres: NDArray[np.floating]) -> NDArray[np.float64]:
        return (metres.astype(np.float64) / METRES[self.unit] - self.offset) / self.scale


def _rescale(values: NDArray[np.floating], scale: float, offset: float) -> None:
    steps = round(1 / scale)
    if steps > 1 and 1 / steps == scale:
        # 3 / 10 is the float nearest to 0.3, and 3 * 0.1 is not.
        values += offset * steps
        values /= steps
    elif (scale, offset) != (1, 0):
        values *= scale
        values += offset


def encoding_of(tile: SourceRaster, options: ReadOptions, notes: list[str]) -> Encoding:
    if not (1e-30 < abs(tile.scale) < 1e15 and math.isfinite(tile.offset)):
        raise InputError(
            f"{tile.name} declares a scale of {tile.scale} and an offset of {tile.offset}, "
            "which give no heights. Correct them with gdal_edit."
        )
    if (tile.scale, tile.offset) != (1, 0):
        notes.append(f"Heights are the stored values × {tile.scale:g} + {tile.offset:g}.")
    if tile.crs and any(axis.direction == "down" for axis in tile.crs.axis_info):
        notes.append(
            "The CRS measures depths, but values are read as heights. If they grow downward, "
            "give the file a scale of -1."
        )
    nodata = tile.nodata if tile.nodata is not None else options.nodata
    unit = options.z_unit or _height_unit(tile, notes)
    return Encoding(tile.dtype, nodata, tile.scale, tile.offset, unit)


def _height_unit(tile: SourceRaster, notes: list[str]) -> str:
    """The band's unit, else the vertical CRS's, else feet on a map in feet, else metres."""
    of_band, of_crs = _named_unit(tile.unit or ""), axis_unit(tile.crs, 2)
    if tile.unit and not of_band:
        notes.append(f"The file gives its unit as {tile.unit!r}, which is no known length.")
    if of_band and of_crs and not math.isclose(METRES[of_band], METRES[of_crs], rel_tol=1e-4):
        raise InputError(
            f"{tile.name} gives its heights in {UNIT_NAMES[of_band]}, but its CRS gives them in "
            f"{UNIT_NAMES[of_crs]}. Say which is right with --z-unit."
        )
    if stated := of_band or of_crs:
        if stated != "m":
            notes.append(f"Heights are converted to metres from {UNIT_NAMES[stated]}.")
        return stated
    of_map = axis_unit(tile.crs, 0)
    if of_map in ("ft", "us-ft"):
        notes.append(
            f"Heights are assumed to be in {UNIT_NAMES[of_map]}, like the CRS, and are converted "
            "to metres. If they are not, give --z-unit."
        )
        return of_map
    notes.append("Heights are assumed to be in metres. If they are not, give --z-unit.")
    return "m"


def _named_unit(name: str) -> str | None:
    words = " ".join(re.findall("[a-z]+", name.lower()))
    return next((unit for unit, form in SPELLINGS.items() if re.match(rf"({form})\b", words)), None)


def axis_unit(crs: CRS | None, index: int) -> str | None:
    if crs is None or len(crs.axis_info) <= index:
        return None
    metres = crs.axis_info[index].unit_conversion_factor
    for unit, size in METRES.items():
        if math.isclose(size, metres, rel_tol=1e-7):
            return unit
    # The Clarke, Indian and Gold Coast feet are within 10 parts in a million of this one.
    return "ft" if math.isclose(metres, METRES["ft"], rel_tol=1e-5) else None
