"""One stored terrain."""

from collections.abc import Sequence
from typing import NamedTuple

from topostore.api.attached import AttachedRasters
from topostore.api.depressions import DepressionQueries
from topostore.api.exploring import Exploring
from topostore.api.frames import GeoFrame, as_frame
from topostore.api.gis import GisLayers
from topostore.api.places import PlaceQueries
from topostore.api.points import PointQueries
from topostore.api.products import Products
from topostore.api.reloading import Reloading
from topostore.api.reprs import describe, terrain_html
from topostore.api.ridges import RidgeQueries
from topostore.api.surface import SurfaceQueries
from topostore.api.thalwegs import ThalwegQueries
from topostore.api.water import WaterQueries
from topostore.errors import TopostoreError
from topostore.store.reading.queries import map_crs, open_reader


class Invariant(NamedTuple):
    """One rule that the stored rows of a layer must keep, and how many break it."""

    layer: str
    invariant: str
    breaches: int


class Terrain(
    ThalwegQueries,
    PointQueries,
    AttachedRasters,
    PlaceQueries,
    RidgeQueries,
    DepressionQueries,
    WaterQueries,
    SurfaceQueries,
    GisLayers,
    Exploring,
    Products,
    Reloading,
):
    """A stored terrain, with a method for each SQL function. `Store.terrain` finds it.

    The fields of `TerrainInfo`, such as `area`, `min_area` and `notes`, are its attributes too. A
    table is a GeoDataFrame if geopandas is installed, and otherwise `Rows`.
    """

    def table(self, name: str, bounds: Sequence[float] | None = None) -> GeoFrame:
        """Read one of the terrain's stored tables.

        Args:
            name: The table's name, such as `thalweg` or `saddle`.
            bounds: Keep the rows that meet this window in the terrain's CRS: the least x and y, and
                then the greatest.

        Returns:
            A table of its rows, in order of id.
        """
        with open_reader(self.engine, self.name) as reader:
            rows = reader.table(name, bounds)
        return as_frame(rows, self.frames)

    def check(self) -> list[Invariant]:
        """Verify the stored rows.

        Returns:
            Every `Invariant`, with how many rows break it.
        """
        return [Invariant(*row) for row in self._rows("check_terrain")]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Terrain):
            return NotImplemented
        return (self.engine.url, self.name) == (other.engine.url, other.name)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        try:
            t = self.info
        except TopostoreError:
            return f"<Terrain {self.name!r}: dropped or out of reach>"
        facts = describe((t.height, t.width), t.area, map_crs(t.crs), t.row_counts)
        return f"<Terrain {self.name!r}: {facts}>"

    def _repr_html_(self) -> str | None:
        try:
            with open_reader(self.engine, self.name) as reader:
                return terrain_html(reader)
        except TopostoreError:
            return None  # The notebook then shows the repr.
