"""The depression hierarchy as trees that hang from their spill levels.

Containment is drawn below the line, and overflow from one tree into another above it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.lines import Line2D

from topostore.products.plots.options import PlotOptions
from topostore.products.plots.page import Page
from topostore.products.plots.style import FAINT, INK, RIDGE, SADDLE, open_frame
from topostore.store.reading import hierarchy as stored
from topostore.store.reading.queries import Reader, as_id
from topostore.tables.rows import Rows

_VOLUMES = LinearSegmentedColormap.from_list("volumes", ["#b5e0ea", "#3d9fd0", "#08306b"])

_LEAVES_PER_TREE = 4
_SHALLOWEST = 0.005  # of the first tree's depth: anything less would not show


@dataclass
class _Node:
    """A drawn depression. Its children are the next two within it that are drawn."""

    row: Any
    datum: float
    children: list["_Node"] = field(default_factory=list)
    x: float = 0

    @property
    def top(self) -> float:
        return self.row.spill_z - self.datum

    @property
    def bottom(self) -> float:
        return self.children[0].top if self.children else self.row.pit_z - self.datum


def draw_hierarchy(page: Page, reader: Reader, options: PlotOptions) -> str:
    terrain, chosen = reader.terrain, options.depression_id
    if chosen is None:
        first, last = stored.ids_of_largest_trees(reader, -(-options.leaves // _LEAVES_PER_TREE))
    else:
        first, last = stored.ids_within(reader, as_id(chosen, "depression_id"))
    rows = stored.largest_branches(reader, first, last, int(options.leaves), _SHALLOWEST)
    if not rows:
        page.say_instead("No depression holds any water.")
        return terrain.name
    nodes, roots = _trees(rows)

    page.figure.set_figheight(max(0.58 * options.width, 3))
    [axes] = page.panels(page.figure.add_subplot())
    legend = _draw_trees(axes, nodes, options.width)
    if len(roots) > 1:
        legend += _draw_overflows(axes, roots, _receivers(reader, roots))
    axes.set_ylabel("Height (m)" if len(roots) == 1 else "Height from the outermost spill (m)")
    page.legend(legend, 3 if options.width > 5 else 1)
    open_frame(axes)
    if len(roots) == 1:
        return f"{terrain.name}: depression {first} and the largest within it"
    return f"{terrain.name}: the {len(roots)} largest depressions and the largest within them"


def _trees(rows: Rows) -> tuple[list[_Node], list[_Node]]:
    """All nodes, placed, and the roots. A lone tree keeps its true heights."""
    nodes: list[_Node] = []
    roots: list[_Node] = []
    around: list[_Node] = []
    is_lone = rows["id"][-1] <= rows["last_id"][0]
    for row in rows:
        while around and around[-1].row.last_id < row.id:
            around.pop()
        node = _Node(row, 0 if is_lone else (around[0].row if around else row).spill_z)
        (around[-1].children if around else roots).append(node)
        around.append(node)
        nodes.append(node)
    for place, leaf in enumerate(node for node in nodes if not node.children):
        leaf.x = place
    for node in reversed(nodes):
        if node.children:
            node.x = (node.children[0].x + node.children[-1].x) / 2
    return nodes, roots


def _draw_trees(axes: Axes, nodes: list[_Node], width: float) -> list[Line2D]:
    leaves = [node for node in nodes if not node.children]
    merges = [node for node in nodes if node.children]
    room = 72 * (width - 1.5) / len(leaves)  # points for each leaf
    volumes = np.array([node.row.volume for node in nodes])
    bars = LineCollection(
        [[(node.x, node.bottom), (node.x, node.top)] for node in nodes],
        linewidths=min(0.55 * room, 9),
        cmap=_VOLUMES,
        norm=LogNorm(min(volumes.min(), volumes.max() / 10), volumes.max()),
        capstyle="butt",
        gid="depressions",
    )
    bars.set_array(volumes)
    axes.add_collection(bars)
    sills = [[(child.x, node.bottom) for child in node.children] for node in merges]
    axes.add_collection(LineCollection(sills, colors=INK, linewidths=0.7, capstyle="projecting"))
    axes.figure.colorbar(bars, ax=axes, label="Volume when full (m³)", aspect=35, pad=0.02)
    axes.autoscale_view()
    axes.set_xlim(-0.8, len(leaves) - 0.2)
    labelled = leaves[:: int(np.ceil(7 / room))]
    labels = [str(leaf.row.id) for leaf in labelled]
    axes.set_xticks([leaf.x for leaf in labelled], labels, rotation=90 * (room < 30), size=6)
    axes.set_xlabel("Depression id")
    if not merges:
        return []
    look: dict[str, Any] = {"mfc": SADDLE, "mec": INK, "mew": 0.45, "ms": min(0.35 * room, 4)}
    x, z = [node.x for node in merges], [node.bottom for node in merges]
    return axes.plot(x, z, "D", label="Saddle where two merge", zorder=3, **look)


def _receivers(reader: Reader, roots: list[_Node]) -> list[_Node | None]:
    """For each drawn tree, the first other one that its overflow reaches."""
    outermost = stored.overflows(reader)
    ids = outermost["id"]
    tree_of_leaf = np.append(0, ids)[np.searchsorted(ids, outermost["spills_into_id"], "right")]
    onward = dict(zip(ids.tolist(), tree_of_leaf.tolist(), strict=True))
    drawn: dict[int, _Node | None] = {root.row.id: root for root in roots} | {0: None}
    receivers = []
    for root in roots:
        at = onward[root.row.id]
        while at not in drawn:
            at = onward[at]
        receivers.append(drawn[at])
    return receivers


def _draw_overflows(axes: Axes, roots: list[_Node], receivers: list[_Node | None]) -> list[Line2D]:
    deepest = -axes.dataLim.y0
    span, legend = roots[-1].x - roots[0].x, []
    axes.axhline(0, c=FAINT, lw=0.5, zorder=0)
    pairs = list(zip(roots, receivers, strict=True))
    for root, receiver in pairs:
        if receiver:
            turn = np.linspace(0, np.pi, 61)
            x = root.x + (receiver.x - root.x) * (1 - np.cos(turn)) / 2
            y = 0.3 * deepest * (abs(receiver.x - root.x) / span) ** 0.6 * np.sin(turn)
            axes.plot(x, y, c=RIDGE, lw=0.6, gid="overflow")
            way = ">" if receiver.x > root.x else "<"
            axes.plot(x[30], y[30], way, c=RIDGE, ms=3, mew=0)
    if any(receivers):
        label = "Overflow reaches another"
        legend.append(Line2D([], [], c=RIDGE, lw=0.6, marker=">", ms=3, mew=0, label=label))
    if ends := [root.x for root, receiver in pairs if not receiver]:
        label = "Overflow reaches no other shown"
        legend += axes.plot(ends, np.zeros(len(ends)), "o", c=RIDGE, ms=2.5, label=label)
    axes.set_yticks([tick for tick in axes.get_yticks() if -1.02 * deepest <= tick <= 0])
    return legend
