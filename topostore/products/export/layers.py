"""Which layers an export holds, and their rows. Each is named after a table or a SQL function."""

from typing import NamedTuple

import numpy as np

from topostore.errors import NotFoundError
from topostore.store.reading.queries import Reader
from topostore.tables.orders import strahler
from topostore.tables.rows import Rows


class Answer(NamedTuple):
    structure: str
    kind: str


ANSWERS = {
    "thalwegs": Answer("thalwegs", "LineString Z"),
    "subbasins": Answer("thalwegs", "MultiPolygon"),
    "ridges": Answer("ridges", "LineString Z"),
    "depressions": Answer("depressions", "Point"),
    "surface_streams": Answer("surface", "LineString Z"),
    "morse_smale_cells": Answer("surface", "MultiPolygon"),
    "morse_smale": Answer("surface", "MultiPolygon"),
}
# What a threshold turns these tables into.
PRUNED = {
    "thalweg": "thalwegs",
    "catchment": "subbasins",
    "ridge": "ridges",
    "depression": "depressions",
    "surface_thalweg": "surface_streams",
}
# These hold only ids and borders that the SQL functions look up.
_INTERNAL = ("dispersal_border", "surface_shore")
_OFTEN_EMPTY = ("culvert", "void")
_SURFACE = ("surface_node", "surface_thalweg", "surface_ridge", "dale", "hill", "puddle")
# These describe links that a pruning joins or drops.
_UNPRUNED = ("thalweg_node", "divide", "ridge_node", *_SURFACE)
_TABLE_KIND = """
SELECT type, coord_dimension FROM geometry_columns WHERE f_table_schema = %s AND f_table_name = %s
"""
_KINDS = {kind.upper(): kind for kind in ("Point", "LineString", "MultiPolygon")}


class Layer(NamedTuple):
    rows: Rows
    kind: str
    description: str


class Layers:
    def __init__(self, reader: Reader, min_area: float | None) -> None:
        self.reader, self.min_area = reader, min_area
        self.tables = reader.feature_tables()
        stored = reader.terrain.layers
        self.answers = [name for name, answer in ANSWERS.items() if answer.structure in stored]

    def default(self) -> list[str]:
        """The tables; at a threshold, the three networks give way to their pruned forms."""
        counts = self.reader.terrain.row_counts
        names = [
            t for t in self.tables if t not in _INTERNAL and (t not in _OFTEN_EMPTY or counts[t])
        ]
        if self.min_area is not None:
            names = [name if name == "depression" else PRUNED.get(name, name) for name in names]
            names = [name for name in names if name not in _UNPRUNED]
        return [*names, "outline"]

    def chosen(self, names: list[str]) -> list[str]:
        groups = {"surface": _SURFACE} if "surface" in self.reader.terrain.layers else {}
        valid = [*self.answers, *groups, "outline", *self.tables]
        if unknown := [name for name in names if name not in valid]:
            raise NotFoundError(
                f"The terrain {self.reader.terrain.name!r} has no layer {unknown[0]!r}. "
                f"Choose from: {', '.join(valid)}."
            )
        return list(dict.fromkeys(each for name in names for each in groups.get(name, [name])))

    def is_pruned(self, name: str) -> bool:
        return self.min_area is not None and PRUNED.get(name, name) in PRUNED.values()

    def read(self, name: str) -> Layer:
        if name == "outline":
            return Layer(self.reader.outline(), "MultiPolygon", "The cells with data.")
        if name in ANSWERS or self.is_pruned(name):
            return self._answer(PRUNED.get(name, name))
        rows, terrain = self.reader.table(name), self.reader.terrain
        if "order_breaks" in rows.columns:
            orders = [strahler(breaks, terrain.min_area) for breaks in rows["order_breaks"]]
            rows.arrays["strahler"] = np.array(orders, np.int64)
        kind, axes = next(self.reader.connection.execute(_TABLE_KIND, [terrain.layer_schema, name]))
        return Layer(rows, _KINDS[kind] + " Z" * (axes > 2), self.tables[name])

    def _answer(self, function: str) -> Layer:
        arguments: list[float] = []
        if self.min_area is not None and self.is_pruned(function):
            arguments = [0, self.min_area] if function == "depressions" else [self.min_area]
        query = "SELECT obj_description(%s::regproc, 'pg_proc')"
        (comment,) = next(self.reader.connection.execute(query, [f"topo.{function}"]))
        threshold = f" min_area = {self.min_area:,.10g} m²." if arguments else ""
        rows = self.reader.call(function, *arguments)
        return Layer(rows, ANSWERS[function].kind, f"{comment}{threshold}")
