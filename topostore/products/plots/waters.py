"""Lakes, and the saddles over which they spill."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from topostore.extraction.geometry import cell_polygons, trace_cell_borders
from topostore.grid.memory import MAX_CELLS, available_memory
from topostore.kernels.compiled import Array
from topostore.kernels.lakes import spread_lakes
from topostore.products.plots.frame import Window
from topostore.products.plots.style import FLOOD, INK, LAKE, SADDLE, SHORE, area_text, number
from topostore.store.reading.cells import centred_cells, stored_culverts
from topostore.store.reading.grid import stored_grid
from topostore.store.reading.hierarchy import (
    flood_lakes,
    full_lakes,
    outermost_pits,
    spilling_saddles,
)
from topostore.store.reading.queries import Reader
from topostore.tables.rows import Rows

MOST_SADDLES = 30
BYTES_PER_CELL = 20
# What the server takes as long for as we do for so many cells of the grid.
_CELLS_PER_LAKE, _CELLS_PER_WET_CELL = 100_000, 30


def polygon_patch(polygons: Any, **look: Any) -> PathPatch:
    """One patch for any number of polygons and multipolygons, with their holes."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(ring), Path.LINETO)
    codes[np.diff(ring, prepend=-1) != 0] = Path.MOVETO
    codes[np.diff(ring, append=-1) != 0] = Path.CLOSEPOLY
    return PathPatch(Path(vertices, codes), **look)


def draw_lakes(axes: Axes, reader: Reader, window: Window, min_area: float) -> list[Artist]:
    """The outermost depressions, full."""
    found = outermost_pits(reader, min_area, window.bounds)
    if not found:
        return []
    lakes = _shores(reader, found)
    lakes = lakes[shapely.intersects(shapely.envelope(lakes), shapely.box(*window.bounds))]
    label = f"Full depression ≥ {area_text(min_area)}" if min_area else "Full depression"
    return _draw_water(axes, lakes, "lakes", label, fc=LAKE, ec=SHORE, zorder=3)


def _shores(reader: Reader, depressions: Rows) -> Array:
    """A few come from the server one by one. Many are quicker to trace on the whole grid."""
    connection, terrain = reader.connection, reader.terrain
    cells = terrain.height * terrain.width
    asking = (
        _CELLS_PER_LAKE * len(depressions) + _CELLS_PER_WET_CELL * depressions["cell_count"].sum()
    )
    if asking < cells or cells > min(MAX_CELLS / 2, available_memory() / BYTES_PER_CELL):
        return full_lakes(reader, depressions["id"].tolist())["geom"]
    grid, full = stored_grid(connection, terrain, BYTES_PER_CELL), np.full(len(depressions), np.inf)
    pits = centred_cells(terrain, depressions["x"], depressions["y"])
    culverts = stored_culverts(connection, terrain)
    labels, _, _ = spread_lakes(
        grid.z, grid.cell_area, culverts, pits, depressions["spill_z"], full
    )
    return cell_polygons(grid, trace_cell_borders(labels), len(pits)).to_numpy()


def draw_flood(axes: Axes, reader: Reader, window: Window, min_area: float) -> list[Artist]:
    lakes = flood_lakes(reader, min_area, window.bounds)["geom"]
    flood = reader.terrain.options["flood"]
    label = f"Lake after {'a mean of ' * ('raster' in flood)}{number(flood['runoff'])} m of runoff"
    return _draw_water(axes, lakes, "flood", label, fc=FLOOD, ec=FLOOD, zorder=3.5)


def _draw_water(axes: Axes, lakes: Array, name: str, label: str, **look: Any) -> list[Artist]:
    if not len(lakes):
        return []
    axes.add_artist(polygon_patch(lakes, gid=name, lw=0.25, alpha=0.75, **look))
    return [Patch(label=label, lw=0.25, **look)]


def draw_saddles(axes: Axes, reader: Reader, window: Window, min_area: float) -> list[Artist]:
    found = spilling_saddles(reader, min_area, window.bounds, MOST_SADDLES)
    if not found:
        return []
    label = "Spilling saddle" + f" ({MOST_SADDLES} largest)" * (len(found) == MOST_SADDLES)
    look: dict[str, Any] = {"mfc": SADDLE, "mec": INK, "mew": 0.45, "ms": 3.2, "zorder": 5}
    return [*axes.plot(found["x"], found["y"], "D", label=label, gid="saddles", **look)]
