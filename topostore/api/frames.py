"""Answers as GeoDataFrames, where geopandas is installed."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias

from topostore.errors import InputError
from topostore.tables.rows import Rows

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

GeoFrame: TypeAlias = "GeoDataFrame | Rows"
"""Rows with the geometry column `geom`."""
Frame: TypeAlias = "DataFrame | Rows"


def choose_frames(frames: bool | None) -> bool:
    """Whether tables are GeoDataFrames: as asked, else if geopandas is installed."""
    if not isinstance(frames, bool | None):
        raise InputError(f"frames must be True, False or None, not {frames!r}.")
    if frames and not find_spec("geopandas"):
        raise InputError("frames=True needs geopandas. Install it with: pip install geopandas")
    return find_spec("geopandas") is not None if frames is None else frames


def as_frame(rows: Rows, frames: bool | None) -> Frame:
    """A GeoDataFrame, or a DataFrame if there is no `geom`; unless `Rows` are chosen."""
    return rows.to_frame() if choose_frames(frames) else rows
