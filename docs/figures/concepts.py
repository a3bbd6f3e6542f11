"""Draws docs/images/concepts.png, from made-up ground: python -m docs.figures.concepts"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource
from scipy import ndimage
from shapely.plotting import patch_from_polygon

import topostore

ROWS, COLUMNS = 200, 300
BLUE, BROWN, GREEN = "#1f6fb4", "#a6450b", "#1b7837"
# The x, y, height and radius of each hill and hollow.
BUMPS = [
    (60, 165, 22, 30),
    (160, 170, 30, 30),
    (255, 150, 38, 32),
    (95, 30, 26, 30),
    (205, 32, 24, 28),
    (120, 97, -11, 13),
    (155, 100, -14, 13),
    (55, 97, -7, 12),
]


def ground():
    y, x = np.mgrid[ROWS - 0.5 : 0 : -1, 0.5:COLUMNS]
    z = 0.085 * x + 0.13 * np.hypot(y - 98, 8)
    for at_x, at_y, height, radius in BUMPS:
        z += height * np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2) / (2 * radius**2))
    noise = np.random.default_rng(3).normal(size=z.shape)
    return z + 22 * ndimage.gaussian_filter(noise, 6, mode="wrap")


def draw_ground(axes, z, title):
    shade = LightSource(315, 50).hillshade(z, vert_exag=1.5)
    extent = 0, COLUMNS, 0, ROWS
    axes.imshow(shade, cmap="gray", vmin=-1.2, vmax=1, extent=extent)
    axes.contour(z, 16, colors="0.55", linewidths=0.4, extent=extent, origin="upper")
    axes.set(xlim=(0, COLUMNS), ylim=(0, ROWS), xticks=[], yticks=[])
    axes.set_title(title, loc="left", fontweight="bold")


def draw_lines(axes, rows, colour, widths):
    lines = [shapely.get_coordinates(line) for line in shapely.simplify(rows["geom"], 1)]
    axes.add_collection(LineCollection(lines, color=colour, linewidth=widths, capstyle="round"))


def mark(axes, points, marker, colour):
    x, y = shapely.get_coordinates(points).T
    axes.scatter(x, y, 45, colour, marker=marker, edgecolors="white", zorder=4, clip_on=False)


def label(axes, text, points, near, offset):
    """Name whichever of `points` is nearest to `near`."""
    xy = shapely.get_coordinates(points)
    place = xy[np.hypot(*(xy - near).T).argmin()]
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "0.6"}
    arrow = {"arrowstyle": "-", "shrinkB": 3}
    axes.annotate(text, place, place + offset, ha="center", bbox=box, arrowprops=arrow, zorder=5)


def of_kind(nodes, kind):
    return nodes["geom"][nodes["kind"] == kind]


def thalweg_tree(axes, tables):
    links, nodes = tables.thalweg, tables.thalweg_node
    links = links[links["id"] <= links["last_id"][0]]
    draw_lines(axes, links, BLUE, 0.6 + np.sqrt(links["drainage_area"]) / 60)
    nodes = nodes[np.isin(nodes["id"], [*links["from_node_id"], *links["to_node_id"]])]
    mark(axes, of_kind(nodes, "outlet"), "o", BLUE)
    label(axes, "outlet", of_kind(nodes, "outlet"), (0, 98), (22, -35))
    label(axes, "head", of_kind(nodes, "head"), (110, 160), (-30, 15))
    label(axes, "junction", of_kind(nodes, "junction"), (215, 90), (20, -50))
    label(axes, "link", links["geom"], (105, 135), (35, 25))


def ridge_tree(axes, tables):
    links, nodes = tables.ridge, tables.ridge_node
    links = links[links["dispersal_area"] >= 450]
    draw_lines(axes, links, BROWN, 0.6 + np.sqrt(links["dispersal_area"]) / 60)
    summit = nodes["geom"][[nodes["z"].argmax()]]
    mark(axes, summit, "^", BROWN)
    label(axes, "summit", summit, (255, 150), (12, 30))
    starts = nodes[np.isin(nodes["id"], links["from_node_id"])]
    label(axes, "foot", of_kind(starts, "foot"), (160, 130), (25, -25))
    label(axes, "ridge", links["geom"], (150, 20), (0, 35))


def depressions(axes, tables):
    rows, z = tables.depression, tables.heights
    rows = rows[rows["area"] > 100]
    for row in rows:
        parts, _ = ndimage.label(z < row.spill_z, np.ones((3, 3)))
        lake = parts == parts[int(ROWS - row.geom.y), int(row.geom.x)]
        depth = np.where(ndimage.binary_dilation(lake), row.spill_z - z, -1)
        place = {"extent": (0, COLUMNS, 0, ROWS), "origin": "upper"}
        axes.contourf(depth, [0, np.inf], colors=BLUE, alpha=0.35, **place)
        axes.contour(depth, [0], colors=BLUE, linewidths=0.8, **place)
    saddles = tables.saddle["geom"][np.isin(tables.saddle["id"], rows["saddle_id"])]
    mark(axes, rows["geom"], "v", "#08306b")
    mark(axes, saddles, "s", GREEN)
    label(axes, "pit", rows["geom"], (55, 97), (-10, -45))
    label(axes, "saddle, where\nit spills", saddles, (85, 97), (-15, 55))
    label(axes, "two depressions\nwithin a larger one", saddles, (135, 98), (50, -65))


def surface_network(axes, tables):
    dale = max(tables.dale, key=lambda one: one.area if 100 < one.geom.centroid.x < 200 else 0)
    axes.add_patch(patch_from_polygon(dale.geom, facecolor="#f2d45c", alpha=0.5, linewidth=0))
    draw_lines(axes, tables.surface_ridge, BROWN, 1)
    draw_lines(axes, tables.surface_thalweg, BLUE, 1.6)
    nodes = tables.surface_node
    for kind, marker, colour, near, offset in (
        ("peak", "^", BROWN, (255, 150), (15, 28)),
        ("pit", "v", "#08306b", (55, 97), (12, -32)),
        ("saddle", "s", GREEN, (150, 20), (28, 22)),
    ):
        mark(axes, of_kind(nodes, kind), marker, colour)
        label(axes, kind, of_kind(nodes, kind), near, offset)
    label(
        axes, "dale", [shapely.maximum_inscribed_circle(dale.geom).interpolate(0)], (0, 0), (0, 0)
    )


def main():
    z = ground()
    tables = topostore.extract(z, min_area=200, frames=False)
    figure, panels = plt.subplots(2, 2, figsize=(10, 7.2), layout="constrained")
    drawings = {
        "Thalweg tree": thalweg_tree,
        "Ridge tree": ridge_tree,
        "Depression hierarchy": depressions,
        "Surface network": surface_network,
    }
    for axes, (title, draw) in zip(panels.flat, drawings.items(), strict=True):
        draw_ground(axes, z, title)
        draw(axes, tables)
    figure.savefig(Path(__file__).parents[1] / "images" / "concepts.png", dpi=100)


if __name__ == "__main__":
    main()
