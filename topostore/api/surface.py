"""Questions about the surface network."""

from shapely import MultiPolygon

from topostore.api.base import TerrainBase
from topostore.api.frames import GeoFrame
from topostore.store.reading.queries import as_id, as_optional


class SurfaceQueries(TerrainBase):
    def surface_streams(self, min_area: float | None = None) -> GeoFrame:
        """Get the streams of the surface network at a threshold.

        Args:
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            A table of surface thalwegs, upstream first, with their Strahler orders.
        """
        return self._frame("surface_streams", as_optional(min_area, "min_area"))

    def surface_basin(self, surface_thalweg_id: int) -> MultiPolygon:
        """Delineate the dales that drain through a surface thalweg.

        Args:
            surface_thalweg_id: The `id` of a surface thalweg, which is also its dale's.

        Returns:
            Those dales, as one MultiPolygon.
        """
        return self._value("surface_basin", as_id(surface_thalweg_id, "surface_thalweg_id"))

    def morse_smale(self) -> GeoFrame:
        """Delineate the ground that descends to each pit, or to the outside.

        Returns:
            A table of polygons, each with the `id` of its pit's node.
        """
        return self._frame("morse_smale")

    def morse_smale_cells(self) -> GeoFrame:
        """Delineate the ground that rises to one peak and descends to one pit.

        Returns:
            A table with a polygon for each such pair.
        """
        return self._frame("morse_smale_cells")

    def dale_slopes(self, surface_thalweg_id: int) -> GeoFrame:
        """Part a dale along its thalweg.

        Args:
            surface_thalweg_id: The `id` of a surface thalweg, which is also its dale's.

        Returns:
            A table of its left and its right slope, as seen downstream.
        """
        return self._frame("dale_slopes", as_id(surface_thalweg_id, "surface_thalweg_id"))
