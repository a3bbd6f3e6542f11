"""What a user may say about a DEM that its file does not."""

import math
from dataclasses import dataclass
from typing import Any

from topostore.errors import InputError
from topostore.vectors import VectorLike

METRES_PER_Z_UNIT = {
    "m": 1.0,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
    "dm": 0.1,
    "cm": 0.01,
    "mm": 0.001,
}
HOLES = ("outlet", "barrier", "bridge")


@dataclass(frozen=True)
class ReadOptions:
    crs: Any = None
    """Anything pyproj accepts. It replaces the file's CRS; nothing is reprojected."""
    nodata: float | None = None
    """A stored value that means no data, besides the one the file declares."""
    band: int | str | None = None
    """A band's number, from 1, or the name of a band or NetCDF variable."""
    z_unit: str | None = None
    """The unit of the heights: m, dm, cm, mm, ft or us-ft."""
    sea_level: float | None = None
    """Metres. Cells at or below it that are joined to the outside become outside."""
    holes: str = "outlet"
    """Whether water leaves by voids (outlet), goes round (barrier) or crosses them (bridge)."""
    clip: VectorLike | None = None
    """Polygons to keep: a vector file, a GeoDataFrame or GeoSeries, geometries or coordinates."""
    resample: bool = False
    """Whether tiles that are off the grid of the finest one are interpolated onto it."""

    def __post_init__(self) -> None:
        if self.z_unit is not None and self.z_unit not in METRES_PER_Z_UNIT:
            raise InputError(f"--z-unit must be m, dm, cm, mm, ft or us-ft, not {self.z_unit!r}.")
        if self.holes not in HOLES:
            raise InputError(f"--holes must be outlet, barrier or bridge, not {self.holes!r}.")
        if self.sea_level is not None and not math.isfinite(self.sea_level):
            raise InputError(f"--sea-level must be a height in metres, not {self.sea_level}.")
