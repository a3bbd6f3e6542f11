"""Questions about the surface network."""

from shapely import MultiPolygon

from topostore.api.base import TerrainBase
from topostore.api.frames import GeoFrame
from topostore.store.reading.queries import as_id, as_optional


class SurfaceQueries(TerrainBase):
    def surface_streams(self, min_area: float | None = None) -> GeoFrame:
        """The surface thalwegs whose accumulation reaches `min_area` m²."""
        return self._frame("surface_streams", as_optional(min_area, "min_area"))

    def surface_basin(self, surface_thalweg_id: int) -> MultiPolygon:
        """The dales that drain through a surface thalweg, as one area."""
        return self._value("surface_basin", as_id(surface_thalweg_id, "surface_thalweg_id"))

    def morse_smale(self) -> GeoFrame:
        """The pits' cells: the ground that descends to each pit, or to the outside."""
        return self._frame("morse_smale")

    def morse_smale_cells(self) -> GeoFrame:
        """The ground that rises to one peak and descends to one pit, for each such pair."""
        return self._frame("morse_smale_cells")

    def dale_slopes(self, surface_thalweg_id: int) -> GeoFrame:
        """The left and the right slope of a dale, as seen downstream.

        Args:
            surface_thalweg_id: The id of the thalweg that parts them, which is also the dale's.
        """
        return self._frame("dale_slopes", as_id(surface_thalweg_id, "surface_thalweg_id"))
