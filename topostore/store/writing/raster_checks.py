"""The constraints from which `raster_columns`, and so GIS clients, learn a raster's grid.

PostGIS finds them by their text, so each is spelled as AddRasterConstraints would spell it. That
function scans the table once per constraint, and rounds a cell size in degrees.
"""

import shapely
from psycopg.sql import SQL, Composed

from topostore.store.raster_wkb import pixel_type
from topostore.tables.columns import Tiles

_SLACK = 1e-6  # cells: a tile's far corner is rounded otherwise than the grid's


def raster_checks(tiles: Tiles, srid: int, is_alone: bool) -> dict[str, Composed]:
    """Unless the raster `is_alone` in its table, others may differ in pixel type and nodata."""
    t, (height, width) = tiles.transform, [cells + _SLACK for cells in tiles.shape]
    corners = shapely.MultiPoint([t @ (col, row) for col in (0, width) for row in (0, height)])
    extent = shapely.to_wkb(shapely.set_srid(corners.envelope, srid), hex=True, include_srid=True)
    checks = {
        "enforce_srid_rast": SQL("ST_SRID(rast) = {}").format(srid),
        "enforce_scalex_rast": SQL("ST_ScaleX(rast) = {}::float8").format(repr(float(t.a))),
        "enforce_scaley_rast": SQL("ST_ScaleY(rast) = {}::float8").format(repr(float(t.e))),
        "enforce_num_bands_rast": SQL("ST_NumBands(rast) = {}").format(1),
        "enforce_max_extent_rast": SQL("ST_Envelope(rast) @ {}::geometry").format(extent),
    }
    if is_alone:
        nodata = "NULL" if tiles.nodata is None else f"{tiles.nodata:.15g}"
        checks["enforce_pixel_types_rast"] = SQL(
            "_raster_constraint_pixel_types(rast) = {}::text[]"
        ).format(f"{{{pixel_type(tiles)[1]}}}")
        checks["enforce_nodata_values_rast"] = SQL(
            "_raster_constraint_nodata_values(rast) = {}::numeric[]"
        ).format(f"{{{nodata}}}")
    return checks
