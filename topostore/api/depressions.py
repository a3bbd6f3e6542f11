"""Questions about depressions and their lakes."""

from typing import NamedTuple

from shapely import MultiPolygon

from topostore.api.base import TerrainBase
from topostore.api.frames import GeoFrame
from topostore.api.reprs import record
from topostore.store.reading.queries import as_id, as_optional


class Lake(NamedTuple):
    """The water in a depression: its `level` in m, `area` in m², `volume` in m³, and outline."""

    level: float
    area: float
    volume: float
    geom: MultiPolygon

    def __repr__(self) -> str:
        return record(self)


class DepressionQueries(TerrainBase):
    def depressions(
        self, min_depth: float = 0, min_area: float = 0, min_volume: float = 0
    ) -> GeoFrame:
        """List the depressions that reach all three sizes, nested ones too.

        Args:
            min_depth: Keep those at least this deep, in m.
            min_area: Keep those that cover at least this, in m².
            min_volume: Keep those that hold at least this, in m³.

        Returns:
            A table of rows of `depression`, whose links lead only to each other.
        """
        return self._frame("depressions", *_sizes(min_depth, min_area, min_volume))

    def bluespots(
        self, min_depth: float = 0, min_area: float = 0, min_volume: float = 0
    ) -> GeoFrame:
        """Outline the outermost depressions, where rain ponds.

        Args:
            min_depth: Keep those at least this deep, in m.
            min_area: Keep those that cover this, in m².
            min_volume: Keep those that hold this, in m³.

        Returns:
            A table of polygons, with their catchments and the depth of runoff that fills each.
        """
        return self._frame("bluespots", *_sizes(min_depth, min_area, min_volume))

    def lake(self, depression_id: int, level: float | None = None) -> Lake:
        """Fill a depression to a level.

        Args:
            depression_id: The `id` of a depression.
            level: The height of the water, in m. Default: that at which it spills.

        Returns:
            The `Lake`.
        """
        arguments = as_id(depression_id, "depression_id"), as_optional(level, "level")
        return Lake(**self._rows("lake", *arguments)[0]._asdict())

    def spill_path(self, depression_id: int) -> GeoFrame:
        """Follow a depression's overflow.

        Args:
            depression_id: The `id` of a depression.

        Returns:
            A table of the depressions and saddles that it passes, in order.
        """
        return self._frame("spill_path", as_id(depression_id, "depression_id"))


def _sizes(depth: float, area: float, volume: float) -> list[float | None]:
    given = {"min_depth": depth, "min_area": area, "min_volume": volume}
    return [as_optional(size, name) for name, size in given.items()]
