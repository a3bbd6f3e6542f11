"""The four structures as networkx graphs. Edges point with the flow, or toward the summit."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np
import shapely

from topostore.errors import NotFoundError
from topostore.store.reading.queries import Reader, as_number
from topostore.store.reading.trees import end_nodes
from topostore.tables.orders import strahler
from topostore.tables.rows import Rows

Structure = Literal["thalwegs", "ridges", "depressions", "surface"]

TableSource = Callable[[str], Rows]
Attributes = dict[str, Any]

# The table of links, its column that points to the root, and the kind of a node with no inflow.
_TREES = {
    "thalwegs": ("thalweg", "downstream_id", "head"),
    "ridges": ("ridge", "parent_id", "foot"),
}


def check_structure(structure: str, stored: list[str]) -> None:
    if structure not in (valid := [name for name in get_args(Structure) if name in stored]):
        raise NotFoundError(f"There is no graph {structure!r}. Choose from: {', '.join(valid)}.")


def whole_graph(structure: str, table: TableSource, detail: float) -> nx.DiGraph:
    """A structure as its tables hold it. Tree links get their order at the threshold `detail`."""
    if structure == "depressions":
        return _hierarchy(table("depression"))
    if structure == "surface":
        return _surface(table("surface_node"), table("surface_thalweg"), table("surface_ridge"))
    links = _TREES[structure][0]
    graph = _with_nodes(nx.DiGraph, table(f"{links}_node"))
    for link in _records(table(links)):
        link["strahler"] = strahler(link["order_breaks"], detail)
        graph.add_edge(link["from_node_id"], link["to_node_id"], **link)
    return graph


def stored_graph(reader: Reader, structure: str, min_area: float | None = None) -> nx.DiGraph:
    terrain = reader.terrain
    check_structure(structure, terrain.layers)
    if min_area is None:
        graph = whole_graph(structure, reader.table, terrain.min_area)
    else:
        graph = _pruned_graph(reader, structure, as_number(min_area, "min_area"))
    graph.name = f"{structure} of {terrain.name}"
    return graph


def _pruned_graph(reader: Reader, structure: str, min_area: float) -> nx.DiGraph:
    if structure == "depressions":
        return _hierarchy(reader.call("depressions", 0, min_area))
    if structure == "surface":
        return _surface_streams(reader, min_area)
    links, onward, tip = _TREES[structure]
    reaches = reader.call(structure, min_area)
    ends = end_nodes(reader, links, reaches["id"].tolist())
    starts = {getattr(reach, onward): ends[reach.id] for reach in reaches}

    nodes = reader.table(f"{links}_node")
    graph = _with_nodes(nx.DiGraph, nodes[np.isin(nodes["id"], list(ends.values()))])
    for reach in _records(reaches):
        # A stored node has the id of the link that leaves it, so a reach's own id is free.
        start = starts.get(reach["id"], reach["id"])
        if start not in graph:
            x, y, z = reach["geom"].coords[0]
            graph.add_node(start, kind=tip, x=x, y=y, z=z, geom=shapely.Point(x, y))
        graph.add_edge(start, ends[reach["id"]], **reach)
    return graph


def _hierarchy(depressions: Rows) -> nx.DiGraph:
    """One edge leaves a depression: to its parent, or from an outermost one to where it spills."""
    graph = _with_nodes(nx.DiGraph, depressions)
    for row in depressions:
        if row.parent_id is not None:
            graph.add_edge(row.id, row.parent_id, kind="nested")
        elif row.spills_into_id is not None:
            graph.add_edge(row.id, row.spills_into_id, kind="spills")
    return graph


def _surface_streams(reader: Reader, min_area: float) -> nx.MultiDiGraph:
    reader.call("surface_streams", min_area)  # refuses a threshold as the other queries do
    nodes, thalwegs = reader.table("surface_node"), reader.table("surface_thalweg")
    kept = thalwegs[thalwegs["accumulation"] >= min_area]
    ends = np.concatenate([kept["from_node_id"], kept["to_node_id"]])
    return _surface(nodes[np.isin(nodes["id"], ends)], kept, Rows({}))


def _surface(nodes: Rows, thalwegs: Rows, ridges: Rows) -> nx.MultiDiGraph:
    graph = _with_nodes(nx.MultiDiGraph, nodes)
    for kind, lines in (("thalweg", thalwegs), ("ridge", ridges)):
        for line in _records(lines):
            key = f"{kind}_{line['id']}"
            graph.add_edge(line["from_node_id"], line["to_node_id"], key, kind=kind, **line)
    for node, beyond in list(graph.nodes(data="culvert_to_id")):
        if beyond in graph:
            graph.add_edge(node, beyond, f"culvert_{node}", kind="culvert")
    return graph


def _with_nodes(kind: type[nx.DiGraph], points: Rows) -> Any:
    x, y = shapely.get_coordinates(points["geom"]).T
    graph = kind(crs=points.crs)
    placed = _records(Rows(points.arrays | {"x": x, "y": y}))
    graph.add_nodes_from((node.pop("id"), node) for node in placed)
    return graph


def _records(rows: Rows) -> Iterator[Attributes]:
    return (row._asdict() for row in rows)
