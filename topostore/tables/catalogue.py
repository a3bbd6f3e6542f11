"""Every table that a terrain may store, and how it is drawn and exported.

SQL reads the same entries through `topo._catalogue()`. Colours are `#rrggbb` or `#rrggbbaa`, and
sizes are mm on the map.
"""

import json
from dataclasses import asdict, dataclass
from typing import Literal

EXTRACTED_GROUPS = ("thalwegs", "ridges", "depressions", "surface")
"""What a load's `layers` chooses from."""
GROUPS = (
    *("flood", "depressions", "thalwegs", "ridges", "saved"),
    *("surface", "mesh", "other", "relief"),
)
"""From the top of the map down. Users' own tables are `saved`."""

Kind = Literal[
    "Point", "LineString", "LineStringZ", "LineStringZM", "MultiLineString", "MultiPolygon",
    "raster", "plain",
]  # fmt: skip


@dataclass(frozen=True)
class Measure:
    """The area that ranks a table's rows, so that the row with id 1 is about the largest."""

    column: str
    side_mm: float
    """A row is worth drawing once its area covers a square of this side on the map."""
    is_tree: bool = False
    """Its links have `order_breaks` and the area as M, and end at the stored detail."""


@dataclass(frozen=True)
class Symbol:
    colour: str
    size: float
    """A marker's size, or a line's or outline's width. With a measure, the most it grows to."""
    label: str | None = None
    filter: str | None = None
    """The rows that it is for, in SQL. By default, those whose `kind` is the label."""
    marker: str = "circle"
    outline: str | None = None
    shaded_by: str | None = None
    """In place of the colour: a patchwork by `id`, or a ramp by a column of heights."""


@dataclass(frozen=True)
class StoredTable:
    name: str
    group: str
    """One of GROUPS. Culverts and voids go with the thalwegs, but every terrain has them."""
    kind: Kind = "plain"
    symbols: tuple[Symbol, ...] = ()
    plot_colour: str | None = None
    """On paper, over the tinted relief."""
    measure: Measure | None = None
    pruned_as: str | None = None
    """The SQL function that gives its rows at a threshold."""
    full_detail_only: bool = False
    """It describes links that a threshold joins or drops."""
    shown: Literal["at first", "with its group", "if asked"] = "if asked"
    exported: Literal["always", "unless empty", "if asked"] = "always"
    internal: bool = False
    """It only serves the SQL functions, so maps and exports leave it out."""

    @property
    def has_geometry(self) -> bool:
        return self.kind not in ("raster", "plain")


_WATER, _CREST, _OUTLET, _FOOT = "#1565c0", "#b4461e", "#0d2a5c", "#e6a96b"
_PASS, _EDGE = "#2e7d32", "#37474f"
_PATCHWORK = (Symbol("#c8aa786e", 0.08, outline="#46464696", shaded_by="id"),)
_BORDER = (Symbol("#5d4037", 0.2),)

# In drawing order, from the top down. The plots' blue and vermilion stay distinct with any common
# colour blindness.
_TABLES = (
    StoredTable("flood_lake", "flood", "MultiPolygon", (
        Symbol("#1e6ed2be", 0.1, "full", "is_full", outline="#0d47a1"),
        Symbol("#6ec3f5be", 0.1, "filling", "NOT is_full", outline="#1e88e5"),
    ), "#2a9fd6", shown="at first"),

    StoredTable("depression", "depressions", "Point", (Symbol("#0096a0c8", 4),), "#8fd0ee",
                Measure("area", 0.8), "depressions", shown="at first"),
    StoredTable("saddle", "depressions", "Point", (
        Symbol(_PASS, 2.6, "spilling", "is_spilling", "diamond"),
        Symbol("#8d8d8d", 1.8, "dry", "NOT is_spilling", "diamond"),
    ), "#ffd21f"),

    StoredTable("culvert", "thalwegs", "LineString", (
        Symbol("#d500f9", 1, "carries flow", "carries_flow"),
        Symbol("#616161", 0.7, "dry", "NOT carries_flow"),
    ), shown="at first", exported="unless empty"),
    StoredTable("thalweg_node", "thalwegs", "Point", (
        Symbol("#64b5f6", 1.6, "head"),
        Symbol(_WATER, 1.8, "junction"),
        Symbol(_OUTLET, 2.6, "outlet", marker="square"),
    ), full_detail_only=True),
    StoredTable("thalweg", "thalwegs", "LineStringZM", (Symbol(_WATER, 1.3),), "#0b559f",
                Measure("drainage_area", 3.5, is_tree=True), "thalwegs", shown="at first"),
    StoredTable("wall", "thalwegs", "LineString", (Symbol("#212121", 0.8),),
                exported="unless empty", shown="at first"),
    StoredTable("river", "thalwegs", "LineString", (Symbol("#00e5ffb4", 1.8),),
                exported="unless empty", shown="at first"),
    StoredTable("divide", "thalwegs", "LineString", _BORDER, full_detail_only=True),
    StoredTable("void", "thalwegs", "MultiPolygon", (
        Symbol("#7878785a", 0.2, "bridged", "is_bridged", outline="#616161"),
        Symbol("#e539358c", 0.2, "open", "NOT is_bridged", outline="#b71c1c"),
    ), exported="unless empty"),
    StoredTable("catchment", "thalwegs", "MultiPolygon", _PATCHWORK, pruned_as="subbasins"),
    StoredTable("basin_summary", "thalwegs", internal=True),

    StoredTable("ridge_node", "ridges", "Point", (
        Symbol(_FOOT, 1.4, "foot"),
        Symbol(_CREST, 1.6, "junction"),
        Symbol("#5d1f0a", 3.2, "summit", marker="triangle"),
    ), full_detail_only=True),
    StoredTable("ridge", "ridges", "LineStringZM", (Symbol(_CREST, 0.9),), "#c8480c",
                Measure("dispersal_area", 5, is_tree=True), "ridges", shown="at first"),
    StoredTable("dispersal_border", "ridges", "MultiLineString", _BORDER, internal=True),

    StoredTable("puddle", "surface", "Point",
                (Symbol("#6a1b9a", 2.4, "outlet", "TRUE", "diamond"),), full_detail_only=True),
    StoredTable("surface_node", "surface", "Point", (
        Symbol("#0d47a1", 2.4, "pit"),
        Symbol("#c62828", 2.8, "peak", marker="triangle"),
        Symbol(_PASS, 2.4, "saddle", marker="diamond"),
        Symbol("#4dd0e1", 1.3, "confluence"),
        Symbol(_FOOT, 1.3, "junction"),
        Symbol(_OUTLET, 2, "outside", marker="square"),
    ), full_detail_only=True),
    StoredTable("surface_thalweg", "surface", "LineStringZ", (Symbol("#00838f", 1.3),),
                measure=Measure("accumulation", 3.5), pruned_as="surface_streams",
                shown="with its group"),
    StoredTable("surface_ridge", "surface", "LineStringZ", (Symbol("#d9822b", 0.15),),
                full_detail_only=True, shown="with its group"),
    StoredTable("surface_shore", "surface", "LineString", (Symbol(_EDGE, 0.4),),
                exported="if asked"),
    StoredTable("dale", "surface", "MultiPolygon", _PATCHWORK, full_detail_only=True),
    StoredTable("hill", "surface", "MultiPolygon", _PATCHWORK, full_detail_only=True),

    StoredTable("mesh_breakline", "mesh", "LineString", (
        Symbol(_WATER, 0.5, "thalweg"),
        Symbol(_CREST, 0.5, "ridge"),
        Symbol(_EDGE, 0.5, "outline"),
    ), shown="with its group"),
    StoredTable("mesh_element", "mesh", "MultiPolygon",
                (Symbol("#96b47878", 0.1, outline="#323232aa", shaded_by="z_mean"),),
                shown="with its group"),

    StoredTable("unit_basin", "other", "MultiPolygon", _PATCHWORK),
    StoredTable("unit_saddle", "other", internal=True),
    StoredTable("unit_rim", "other", internal=True),

    StoredTable("height_tile", "relief", "raster", shown="at first"),
    StoredTable("bridge_tile", "relief", "raster", internal=True),
    StoredTable("overview_tile", "relief", "raster", internal=True),
    StoredTable("direction_tile", "relief", "raster", internal=True),
    StoredTable("grid_row", "relief", internal=True),
    StoredTable("coast", "relief", internal=True),
    StoredTable("sink", "relief", internal=True),
    StoredTable("entry", "relief", internal=True),
    StoredTable("pit_mouth", "relief", internal=True),
    StoredTable("fill_tile", "relief", "raster", internal=True),
    StoredTable("attached_raster", "relief", internal=True),
    StoredTable("attached_tile", "relief", "raster", internal=True),
    StoredTable("attached_sum", "relief", internal=True),
)  # fmt: skip

CATALOGUE = {table.name: table for table in _TABLES}


def catalogue_json() -> str:
    """An object of the entries by name. Each has its `place` in the drawing order."""
    return json.dumps({t.name: asdict(t) | {"place": at} for at, t in enumerate(_TABLES)})
