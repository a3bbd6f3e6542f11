"""The ridge tree down to the stored detail, with the borders of its dispersal areas."""

from typing import NamedTuple

import numpy as np

from topostore.extraction.drainage import Depressions
from topostore.extraction.geometry import CELL_CENTRES, bundled_border_table, georeference
from topostore.extraction.thalwegs import ThalwegTree, outward_ways
from topostore.grid.model import Grid
from topostore.kernels.borders import trace_borders
from topostore.kernels.compiled import Array
from topostore.kernels.face_labels import label_subtrees
from topostore.kernels.faces import Faces
from topostore.kernels.flow import Flow
from topostore.kernels.forest import order_breaks, subtree_maxima
from topostore.kernels.lattice import CULVERT, NONE
from topostore.kernels.links import Links, cut_into_links
from topostore.kernels.ridges import draw_ridges, find_summits, select_ridge_faces
from topostore.kernels.sums import ground_lengths
from topostore.tables.columns import Geometries, Labels, Lists, TableStream, references, row_ids


class Feet(NamedTuple):
    """Where ridges start: on the right of the edge that leaves a cell in a direction."""

    cell: Array
    way: Array
    area: Array


def junction_feet(grid: Grid, flow: Flow, tree: ThalwegTree) -> Feet:
    """One foot between each two neighbouring branches of a junction, at every threshold.

    The foot lies clockwise of a branch, and lasts while that branch and any later one do.
    """
    links, direction = tree.links, flow.direction.ravel()
    branches = np.flatnonzero(links.parent != NONE)
    branches = branches[direction[tree.cells[links.last_point[branches]]] < CULVERT]
    mouth = links.last_point[branches]
    junction = tree.cells[links.first_point[links.parent[branches]]]
    way = direction[tree.cells[mouth]].astype(np.int64) ^ 4
    onward = direction[junction].astype(np.int64)
    onward[onward >= CULVERT] = outward_ways(grid, junction[onward >= CULVERT])
    order = np.argsort(8 * junction + (way - onward) % 8)
    junction, way, area = junction[order], way[order], tree.area[mouth[order]]
    later = np.zeros(len(area))
    for gap in range(1, 8):
        is_same = junction[gap:] == junction[:-gap]
        later[:-gap] = np.maximum(later[:-gap], area[gap:] * is_same)
    return Feet(*(column[later > 0] for column in (junction, way, np.minimum(area, later))))


def saddle_feet(flow: Flow, depressions: Depressions, tree: ThalwegTree) -> Feet:
    """A foot on either side of each stored thalweg that crosses a spilling saddle.

    Its area is the contributing area of the depression that spills there, in row weights. The
    thalweg's own area would count every puddle in a river's bed as a large basin.
    """
    hierarchy, sides = depressions.hierarchy, depressions.spilling_sides
    spills = hierarchy.overflow != NONE
    behind = np.zeros(depressions.saddles.cells.size)
    np.maximum.at(
        behind, hierarchy.overflow[spills], depressions.measures.contributing_area[spills]
    )
    cells = depressions.saddles.cells.ravel()[sides]
    is_crossed = (flow.direction.ravel()[cells] < CULVERT) & np.isin(cells, tree.cells)
    cells, area = cells[is_crossed], behind[sides[is_crossed]]
    way = flow.direction.ravel()[cells].astype(np.int64)
    return Feet(np.append(cells, flow.receivers(cells)), np.append(way, way ^ 4), np.tile(area, 2))


def ridge_tables(grid: Grid, faces: Faces, feet: tuple[Feet, Feet], least: float) -> TableStream:
    """`feet` are the junctions' and the saddles'. `least` is the stored detail in row weights."""
    junctions, saddles = feet
    cell, way, weight = (column[saddles.area >= least] for column in saddles)
    feet = junctions, Feet(cell, way, weight * grid.unit_area)
    summits = find_summits(grid.z, faces)
    foot_faces = [faces.right_of(kind.cell, kind.way) for kind in feet]
    faces.mark(np.concatenate(foot_faces))
    ridge, parent = select_ridge_faces(faces, summits, faces.at_rim(grid.z), grid.weight, least)
    ridge.area[:] *= grid.unit_area
    # A link starts at every foot, so that each pruning keeps or drops it whole.
    links = cut_into_links(parent, ridge.area, faces.is_marked(ridge.face))
    del parent
    tops = ridge.face[links.last_point], ridge.exit[links.last_point]
    junction_area, endorheic_area = (
        subtree_maxima(links.parent, _largest_at(ridge.face[links.first_point], at, kind.area))
        for at, kind in zip(foot_faces, feet, strict=True)
    )
    areas = ridge.area[links.last_point], junction_area, endorheic_area
    touches_edge = ridge.touches_rim[links.last_point]
    tables = _link_tables(
        grid, links, areas, touches_edge, *draw_ridges(grid.z, faces, ridge, links)
    )
    del ridge, links
    # These take the server longest, so they go first.
    yield from tables

    north, south = label_subtrees(faces, *tops)
    borders = trace_borders(north, south, faces.split)
    del north, south
    yield "dispersal_border", bundled_border_table(grid, borders, CELL_CENTRES)


def _link_tables(
    grid: Grid,
    links: Links,
    areas: tuple[Array, Array, Array],
    touches_edge: Array,
    vertices: Array,
    offsets: Array,
    end_faces: Array,
) -> TableStream:
    count, (dispersal_area, junction_area, endorheic_area) = len(links.parent), areas
    length = ground_lengths(vertices, offsets, grid.dx, grid.dy)
    georeference(grid, vertices)
    roots = np.flatnonzero(links.parent == NONE)
    _, first_root, summit = np.unique(end_faces[roots], return_index=True, return_inverse=True)
    to_node = links.parent.copy()
    to_node[roots] = count + summit
    yield "ridge", {
        "id": row_ids(count),
        "from_node_id": row_ids(count),
        "to_node_id": to_node + 1,
        "parent_id": references(links.parent),
        "last_id": links.last + 1,
        "dispersal_area": dispersal_area,
        "junction_area": junction_area,
        "endorheic_area": endorheic_area,
        "length": length,
        "touches_edge": touches_edge,
        "order_breaks": Lists(*order_breaks(links.last, dispersal_area)),
        "junction_breaks": Lists(*order_breaks(links.last, junction_area)),
        "endorheic_breaks": Lists(*order_breaks(links.last, endorheic_area)),
        "geom": Geometries("LineString", vertices, (offsets,)),
    }  # fmt: skip

    nodes = vertices[np.append(offsets[:-1], offsets[roots[first_root] + 1] - 1)]
    kind = np.append(links.last > np.arange(count), np.full(len(first_root), 2))
    yield "ridge_node", {
        "id": row_ids(len(nodes)),
        "kind": Labels(kind, ("foot", "junction", "summit")),
        "z": nodes[:, 2],
        "geom": Geometries("Point", nodes[:, :2].copy()),
    }  # fmt: skip


def _largest_at(faces: Array, foot_faces: Array, areas: Array) -> Array:
    """For each face, the largest area of the feet in it; 0 if there are none."""
    order = np.lexsort((areas, foot_faces))
    foot_faces, areas = np.append(NONE, foot_faces[order]), np.append(0.0, areas[order])
    found = np.searchsorted(foot_faces, faces, side="right") - 1
    return np.where(foot_faces[found] == faces, areas[found], 0.0)
