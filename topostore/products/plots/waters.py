"""Lakes, and the saddles over which they spill."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from topostore.extraction.geometry import cell_polygons, trace_cell_borders
from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.lakes import spread_lakes
from topostore.products.plots.frame import Window
from topostore.products.plots.style import FLOOD, INK, LAKE, SADDLE, SHORE, area_text, number
from topostore.store.reading.cells import centred_cells, stored_culverts
from topostore.store.reading.queries import Reader, select

MOST_SADDLES = 30

_OUTERMOST = """
SELECT ST_X(geom) AS x, ST_Y(geom) AS y, spill_z FROM topo.depression
WHERE terrain_id = %s AND parent_id IS NULL AND area >= %s AND depth > 0
"""
_SADDLES = """
SELECT ST_X(s.geom) AS x, ST_Y(s.geom) AS y
FROM topo.depression AS d
JOIN topo.saddle AS s ON s.terrain_id = d.terrain_id AND s.id = d.saddle_id
WHERE d.terrain_id = %s AND parent_id IS NULL AND area >= %s
  AND s.geom && ST_MakeEnvelope(%s, %s, %s, %s, %s)
ORDER BY volume DESC, d.id LIMIT %s
"""
_FLOOD = """
SELECT geom FROM topo.flood_lake
WHERE terrain_id = %s AND area >= %s AND geom && ST_MakeEnvelope(%s, %s, %s, %s, %s)
"""


def polygon_patch(polygons: Any, **look: Any) -> PathPatch:
    """One patch for any number of polygons and multipolygons, with their holes."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(ring), Path.LINETO)
    codes[np.diff(ring, prepend=-1) != 0] = Path.MOVETO
    codes[np.diff(ring, append=-1) != 0] = Path.CLOSEPOLY
    return PathPatch(Path(vertices, codes), **look)


def draw_lakes(
    axes: Axes, reader: Reader, grid: Grid, window: Window, min_area: float
) -> list[Artist]:
    """The outermost depressions, full."""
    connection, terrain = reader.connection, reader.terrain
    found = select(connection, terrain, _OUTERMOST, [terrain.id, min_area])
    if not found:
        return []
    pits, full = centred_cells(terrain, found["x"], found["y"]), np.full(len(found), np.inf)
    culverts = stored_culverts(connection, terrain)
    labels, _, _ = spread_lakes(grid.z, grid.cell_area, culverts, pits, found["spill_z"], full)
    lakes = cell_polygons(grid, trace_cell_borders(labels), len(pits)).to_numpy()
    lakes = lakes[shapely.intersects(shapely.envelope(lakes), shapely.box(*window.bounds))]
    label = f"Full depression ≥ {area_text(min_area)}" if min_area else "Full depression"
    return _draw_water(axes, lakes, "lakes", label, fc=LAKE, ec=SHORE, zorder=3)


def draw_flood(axes: Axes, reader: Reader, window: Window, min_area: float) -> list[Artist]:
    terrain = reader.terrain
    parameters = [terrain.id, min_area, *window.bounds, terrain.srid]
    lakes = select(reader.connection, terrain, _FLOOD, parameters)["geom"]
    label = f"Lake after {number(terrain.options['flood']['runoff'])} m of runoff"
    return _draw_water(axes, lakes, "flood", label, fc=FLOOD, ec=FLOOD, zorder=3.5)


def _draw_water(axes: Axes, lakes: Array, name: str, label: str, **look: Any) -> list[Artist]:
    if not len(lakes):
        return []
    axes.add_artist(polygon_patch(lakes, gid=name, lw=0.25, alpha=0.75, **look))
    return [Patch(label=label, lw=0.25, **look)]


def draw_saddles(axes: Axes, reader: Reader, window: Window, min_area: float) -> list[Artist]:
    """Those of the outermost depressions that hold most."""
    terrain = reader.terrain
    parameters = [terrain.id, min_area, *window.bounds, terrain.srid, MOST_SADDLES]
    found = select(reader.connection, terrain, _SADDLES, parameters)
    if not found:
        return []
    label = "Spilling saddle" + f" ({MOST_SADDLES} largest)" * (len(found) == MOST_SADDLES)
    look: dict[str, Any] = {"mfc": SADDLE, "mec": INK, "mew": 0.45, "ms": 3.2, "zorder": 5}
    return [*axes.plot(found["x"], found["y"], "D", label=label, gid="saddles", **look)]
