"""The basin that a picture is about."""

from typing import NamedTuple

import shapely

from topostore.products.plots.options import PlotOptions
from topostore.store.reading.placing import placed
from topostore.store.reading.queries import Reader, as_id, select

_AT_POINT = """
SELECT area, outlet, geom, thalweg_id FROM topo.basin_at(%s, %s, %s)
"""
_OF_LINK = """
SELECT drainage_area, ST_EndPoint(link.geom), basin, id
FROM topo.basin(%s, %s) AS basin, topo.thalweg AS link WHERE terrain_id = %s AND id = %s
"""


class Basin(NamedTuple):
    area: float
    outlet: shapely.Point
    geom: shapely.MultiPolygon
    thalweg_id: int | None


def chosen_basin(reader: Reader, options: PlotOptions) -> Basin | None:
    """None if the options name no outlet and no thalweg is stored."""
    terrain = reader.terrain
    if options.point is not None:
        point = placed(reader.connection, terrain, options.point, options.crs)
        query, parameters = _AT_POINT, [terrain.name, point, float(options.snap)]
    elif options.thalweg_id is None and not terrain.row_counts["thalweg"]:
        return None
    else:
        link = 1 if options.thalweg_id is None else as_id(options.thalweg_id, "thalweg_id")
        query, parameters = _OF_LINK, [terrain.name, link, terrain.id, link]
        reader.connection.execute("SELECT topo._thalweg(topo._terrain(%s, ''), %s)", parameters[:2])
    return Basin(*select(reader.connection, terrain, query, parameters)[0])
