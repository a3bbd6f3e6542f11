"""Lakes, and the saddles over which they spill."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from topostore.products.plots.frame import Window
from topostore.products.plots.shores import shores
from topostore.products.plots.style import FLOOD, INK, LAKE, SADDLE, SHORE, area_text, number
from topostore.store.reading.by_window import Array
from topostore.store.reading.hierarchy import flood_lakes, outermost_pits, spilling_saddles
from topostore.store.reading.queries import Reader

MOST_SADDLES = 30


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
    lakes = shores(reader, found, window)
    lakes = lakes[shapely.intersects(shapely.envelope(lakes), shapely.box(*window.bounds))]
    label = f"Full depression ≥ {area_text(min_area)}" if min_area else "Full depression"
    return _draw_water(axes, lakes, "lakes", label, fc=LAKE, ec=SHORE, zorder=3)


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
