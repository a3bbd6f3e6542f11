"""The ridge tree down to the stored detail, with the borders of its dispersal areas."""

from typing import NamedTuple

import numpy as np

from topostore.extraction.drainage import Depressions
from topostore.extraction.geometry import CELL_CENTRES, bundled_border_table, link_table
from topostore.extraction.parts import within
from topostore.extraction.thalwegs import ThalwegTree, outward_ways
from topostore.grid.model import Grid
from topostore.kernels.borders import Borders, trace_borders
from topostore.kernels.compiled import Array
from topostore.kernels.face_labels import cut_sides, label_by_anchors, label_trees
from topostore.kernels.faces import Faces
from topostore.kernels.flow import Flow
from topostore.kernels.forest import order_breaks, subtree_maxima
from topostore.kernels.lattice import CULVERT, NONE
from topostore.kernels.links import Links, cut_into_links
from topostore.kernels.passes import CellPass
from topostore.kernels.ridges import (
    RidgeFaces,
    draw_ridges,
    find_summits,
    select_ridge_faces,
    without_rings,
)
from topostore.tables.columns import (
    Geometries,
    Labels,
    Lists,
    Table,
    TableStream,
    references,
    row_ids,
)


class Feet(NamedTuple):
    """Where ridges start: on the right of the edge that leaves a cell in a direction."""

    cell: Array
    way: Array
    area: Array


def junction_feet(grid: Grid, flow: Flow, tree: ThalwegTree) -> Feet:
    """One foot between each two neighbouring branches of a junction, at every threshold.

    The foot lies clockwise of a branch, and lasts while that branch and any later one do.
    """
    links = tree.links
    branches = np.flatnonzero(links.parent != NONE)
    ends = links.last_point[branches], links.first_point[links.parent[branches]]
    way, onward = flow.direction.take(tree.cells[np.stack(ends)]).astype(np.int64)
    is_open = way < CULVERT
    mouth, junction = ends[0][is_open], tree.cells[ends[1][is_open]]
    way, onward = way[is_open] ^ 4, onward[is_open]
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
    way = flow.direction.take(cells).astype(np.int64)
    is_crossed = (way < CULVERT) & (
        np.append(tree.cells, NONE)[np.searchsorted(tree.cells, cells)] == cells
    )
    cells, way, area = cells[is_crossed], way[is_crossed], behind[sides[is_crossed]]
    return Feet(np.append(cells, flow.receivers(cells)), np.append(way, way ^ 4), np.tile(area, 2))


def ridge_tables(grid: Grid, faces: Faces, feet: tuple[Feet, Feet], least: float) -> TableStream:
    """`feet` are the junctions' and the saddles'. `least` is the stored detail in row weights."""
    junctions, saddles = feet
    cell, way, weight = (column[saddles.area >= least] for column in saddles)
    feet = junctions, Feet(cell, way, weight * grid.unit_area)
    foot_faces = [faces.right_of(kind.cell, kind.way) for kind in feet]
    ridge, links, forest = grow_ridges(grid, faces, np.concatenate(foot_faces), least)
    del faces
    junction_area, endorheic_area = (
        subtree_maxima(links.parent, _largest_at(ridge.face[links.first_point], at, kind.area))
        for at, kind in zip(foot_faces, feet, strict=True)
    )
    tops = ridge.face[links.last_point], ridge.exit[links.last_point]
    tables = _link_tables(grid, forest, ridge, links, junction_area, endorheic_area)
    del ridge, links
    # These take the server longest, so they go first.
    yield from tables
    borders = dispersal_borders(forest, *tops)
    del forest
    yield "dispersal_border", bundled_border_table(grid, borders, CELL_CENTRES)


@CellPass
def grow_ridges(
    grid: Grid, faces: Faces, feet: Array, least: float
) -> tuple[RidgeFaces, Links, Faces]:
    """The stored ridges, with areas in m²; their links; and the faces with every ring cut."""
    summits, has_rings = find_summits(grid.z, faces, label_trees(faces))
    faces = without_rings(grid.z, faces) if has_rings else faces
    faces.mark(feet)
    ridge, parent = select_ridge_faces(faces, summits, faces.at_rim(grid.z), grid.weight, least)
    ridge.area[:] *= grid.unit_area
    # A link starts at every foot, so that each pruning keeps or drops it whole.
    return ridge, cut_into_links(parent, ridge.area, faces.is_marked(ridge.face)), faces


@CellPass
def dispersal_borders(faces: Faces, tops: Array, exits: Array) -> Borders:
    """Between the areas that the links shed onto, which end at a side of the faces `tops`."""
    north, south = label_by_anchors(cut_sides(faces, tops, exits), tops, np.arange(len(tops)))
    return trace_borders(north, south, faces.split)


def _link_tables(
    grid: Grid,
    faces: Faces,
    ridge: RidgeFaces,
    links: Links,
    junction_area: Array,
    endorheic_area: Array,
) -> TableStream:
    count, last_point = len(links.parent), links.last_point
    roots, dispersal_area = np.flatnonzero(links.parent == NONE), ridge.area[last_point]
    summits = faces.beyond(ridge.face[last_point[roots]], ridge.exit[last_point[roots]])
    _, first_root, summit = np.unique(summits, return_index=True, return_inverse=True)
    to_node = links.parent.copy()
    to_node[roots] = count + summit
    table: Table = {
        "id": row_ids(count),
        "from_node_id": row_ids(count),
        "to_node_id": to_node + 1,
        "parent_id": references(links.parent),
        "last_id": links.last + 1,
        "dispersal_area": dispersal_area,
        "junction_area": junction_area,
        "endorheic_area": endorheic_area,
        "touches_edge": ridge.touches_rim[last_point],
        "order_breaks": Lists(*order_breaks(links.last, dispersal_area)),
        "junction_breaks": Lists(*order_breaks(links.last, junction_area)),
        "endorheic_breaks": Lists(*order_breaks(links.last, endorheic_area)),
    }

    def draw(span: slice) -> tuple[Array, Array]:
        points, chains = within(links.offsets, span)
        own = RidgeFaces(*(column[links.points[points]] for column in ridge))
        return draw_ridges(grid.z, faces, own, chains)

    ends = np.empty((2, count, 3))
    yield "ridge", link_table(grid, table, links.offsets, draw, ends)
    nodes = np.vstack((ends[0], ends[1, roots[first_root]]))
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
