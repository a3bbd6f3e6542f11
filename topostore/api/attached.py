"""Other rasters, such as rain or land cover, on a terrain's cells."""

from typing import TYPE_CHECKING, Any, NamedTuple

from affine import Affine

from topostore.api.base import TerrainBase
from topostore.api.frames import Frame, as_frame
from topostore.api.points import as_snapping
from topostore.api.reprs import record
from topostore.errors import InputError
from topostore.options import ReadOptions
from topostore.progress import Progress, silent
from topostore.store.reading.attached import Attached, attached_rasters
from topostore.store.reading.placing import PointLike, placed
from topostore.store.reading.queries import as_optional, map_crs, open_reader
from topostore.store.terrains import MAX_NAME_LENGTH, TerrainInfo, check_printable
from topostore.tables.rows import Rows

if TYPE_CHECKING:
    from topostore.grid.dem import Dem


class BasinValue(NamedTuple):
    """The columns of `topo.basin_value`. All but `coverage` are None if no cell has a value."""

    mean: float | None
    min: float | None
    max: float | None
    total: float | None
    """Value × m²."""
    coverage: float
    """The share of the basin's area that has a value."""

    def __repr__(self) -> str:
        return record(self)


class AttachedRasters(TerrainBase):
    @property
    def attached(self) -> dict[str, Attached]:
        """The attached rasters, by name."""
        with open_reader(self.engine, self.name) as reader:
            return {one.name: one for one in attached_rasters(reader.connection, reader.terrain)}

    def attach(
        self,
        raster: "Dem",
        name: str,
        classes: bool = False,
        *,
        band: int | str | None = None,
        crs: Any = None,
        nodata: float | None = None,
        replace: bool = False,
        progress: Progress = silent,
    ) -> Attached:
        """Keep another raster on the terrain's cells, to measure it over any basin.

        Args:
            raster: Files, a DataArray or an open rasterio dataset, in any CRS and cell size; or an
                array of the terrain's shape, north up.
            name: What the functions will know it by.
            classes: Whether its values are classes, such as land cover, and not amounts.
            band: A band's number or name, or a NetCDF variable.
            crs: The raster's CRS, if it states none or a wrong one.
            nodata: A stored value that means no data.
            replace: Whether a raster of the same name may be replaced.
            progress: Told how many windows are done.

        Returns:
            An `Attached`, with its classes, its coverage, and notes on what was assumed.
        """
        from topostore.grid.overlay import Overlay
        from topostore.store.writing.attaching import attach_raster

        options = ReadOptions(crs=crs, nodata=as_optional(nodata, "nodata"), band=band)

        def overlay_on(t: TerrainInfo) -> Overlay:
            grid = (t.height, t.width), Affine(*t.transform), map_crs(t.crs)
            return Overlay(raster, *grid, options, is_classes=bool(classes))

        return attach_raster(self.engine, self.name, _checked(name), overlay_on, replace, progress)

    def detach(self, name: str) -> None:
        """Remove an attached raster. Its file stays.

        Args:
            name: The name that it was attached under.
        """
        from topostore.store.writing.attaching import detach_raster

        detach_raster(self.engine, self.name, _checked(name))

    def basin_value(
        self,
        raster: str,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> BasinValue:
        """Average an attached raster, such as rain, over a point's basin.

        Args:
            raster: The name of an attached raster.
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: Snap to no stream that drains less, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A `BasinValue`, in the raster's own unit.
        """
        snapping = as_snapping(snap_radius, expected_area, min_area)
        return BasinValue(*self._raster_rows_at("basin_value", raster, point, crs, snapping)[0])

    def basin_classes(
        self,
        raster: str,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> Frame:
        """Measure each class of an attached raster, such as land cover, in a point's basin.

        Args:
            raster: The name of an attached raster.
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: Snap to no stream that drains less, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A table of `class`, `area` in m², and `share`.
        """
        snapping = as_snapping(snap_radius, expected_area, min_area)
        rows = self._raster_rows_at("basin_classes", raster, point, crs, snapping)
        return as_frame(rows, self.frames)

    def upstream_values(self, raster: str, min_area: float | None = None) -> Frame:
        """Average an attached raster over the subbasin and the basin of every reach.

        Args:
            raster: The name of an attached raster.
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            A table of `id`, `local_mean`, `upstream_mean`, `upstream_total` and `coverage`.
        """
        return self._frame("upstream_values", _checked(raster), as_optional(min_area, "min_area"))

    def _raster_rows_at(
        self, function: str, raster: str, point: Any, crs: Any, snapping: list[float | None]
    ) -> Rows:
        with open_reader(self.engine, self.name) as reader:
            place = placed(reader.connection, reader.terrain, point, crs)
            return reader.call(function, _checked(raster), place, *snapping)


def _checked(name: Any) -> str:
    if not isinstance(name, str) or not name.strip() or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"A raster's name must be text of 1 to {MAX_NAME_LENGTH} characters, not all of them "
            "blank, such as 'rain'."
        )
    check_printable(name)
    return name
