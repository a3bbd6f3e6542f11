"""From a grid and lines over it to elements and breaklines."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.products.mesh.ground import Ground
from topostore.products.mesh.layout import Breaklines, Elements
from topostore.products.mesh.model import Mesh
from topostore.products.mesh.network import Network, simplify
from topostore.products.mesh.seeds import place_seeds
from topostore.products.mesh.sizes import Sizes
from topostore.products.mesh.tiling import shared_sides, tile
from topostore.products.mesh.voronoi import SAME_POINT, few_sided_voronoi
from topostore.progress import Progress, silent

NO_LINES = np.empty(0, object)


def partition(
    grid: Grid,
    outline: BaseGeometry,
    lines: dict[str, list[Array]],
    sizes: Sizes,
    progress: Progress = silent,
    crests: Array = NO_LINES,
) -> Mesh:
    """`lines` are sets of linestrings in the CRS, by kind. Later ones give way to earlier ones.

    All give way to the `crests`, which are ridges that are followed exactly.
    """
    ground, spacing = Ground(grid, outline), sizes.spacing
    progress("breaklines")
    shapely.prepare(outline)
    rings = shapely.get_parts(outline.boundary)
    sets = [("outline", rings), *((kind, _joined(one)) for kind in lines for one in lines[kind])]
    kinds = np.concatenate([np.repeat(kind, len(one)) for kind, one in (*sets, ("ridge", crests))])
    in_metres = shapely.transform(np.concatenate([one for _, one in sets]), ground.to_metres)
    crests = shapely.transform(crests, ground.to_metres)
    length = shapely.length(in_metres).sum() + shapely.length(crests).sum()
    sizes.check(shapely.envelope(ground.region).area, length)
    network = simplify(in_metres, len(rings), spacing, crests)
    inner, rim = network.only(network.line >= len(rings)), network.only(network.line < len(rings))

    progress("elements")
    seeds, circles = place_seeds(inner, rim, ground, spacing, sizes.max_size)
    diagram = few_sided_voronoi(seeds, circles, ground, spacing)
    polygons, centres = tile(diagram, outline, ground)

    progress("neighbours and heights")
    drawn, of_line = _draw(inner, ground, outline)
    geom, kind = np.append(rings, drawn), np.append(kinds[: len(rings)], kinds[of_line])
    tolerance = np.where(kind == "outline", 0, sizes.tolerance)
    t = grid.transform
    return Mesh(
        elements=_elements(polygons, centres, ground),
        breaklines=Breaklines(kind, ground.lengths(geom), tolerance, geom),
        sizes=sizes,
        followed=_followed(inner, diagram.seeds, spacing),
        outline=outline,
        crs=grid.crs,
        cell_size=math.hypot(t.a, t.b, t.d, t.e),
    )


def _joined(lines: Array) -> Array:
    """End to end where nothing branches; the longest first."""
    joined = shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(shapely.force_2d(lines)))
    )
    return joined[np.argsort(-shapely.length(joined), kind="stable")]


def _elements(polygons: Array, centres: Array, ground: Ground) -> Elements:
    """In reading order, so that neighbours have near ids."""
    order = np.lexsort(ground.to_metres(centres).T)
    polygons, centres = shapely.orient_polygons(polygons[order]), centres[order]
    pairs, _ = shared_sides(polygons)
    return Elements(
        area=ground.areas(polygons),
        x=centres[:, 0],
        y=centres[:, 1],
        **ground.heights(polygons, centres),
        pairs=pairs + 1,
        geom=polygons,
    )


def _draw(network: Network, ground: Ground, outline: BaseGeometry) -> tuple[Array, Array]:
    """The network as linestrings within the outline, and the line that each stands for."""
    if not len(network.line):
        return np.empty(0, object), network.line
    segments = shapely.linestrings(ground.to_crs(network.nodes)[network.segments])
    lines, index = np.unique(network.line, return_inverse=True)
    merged = shapely.line_merge(shapely.multilinestrings(segments, indices=index), directed=True)
    strays = ~shapely.covers(outline, merged)
    merged[strays] = shapely.intersection(merged[strays], outline)
    parts, of_line = shapely.get_parts(merged, return_index=True)
    is_line = shapely.length(parts) > 0
    return parts[is_line], lines[of_line[is_line]]


def _followed(network: Network, seeds: Array, spacing: float) -> float:
    """The part of the network's length that is equally far from its two nearest seeds."""
    if not len(network.line):
        return 1.0
    start, end = network.ends.swapaxes(0, 1)
    points = start + np.linspace(0.1, 0.9, 5)[:, None, None] * (end - start)
    nearest, second = np.moveaxis(KDTree(seeds).query(points, 2, workers=-1)[0], -1, 0)
    is_on_edge = second - nearest < SAME_POINT * spacing
    return float(np.average(is_on_edge.mean(axis=0), weights=network.lengths))
