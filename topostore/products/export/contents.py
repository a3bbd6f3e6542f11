"""Which layers an export holds, and their rows. Each is named after a table or a SQL function."""

from typing import NamedTuple

import numpy as np

from topostore.errors import NotFoundError
from topostore.store.reading.queries import Reader
from topostore.tables.catalogue import CATALOGUE
from topostore.tables.orders import strahler
from topostore.tables.rows import Rows


class _Function(NamedTuple):
    """A SQL function that makes a layer."""

    table: str
    """The one that it needs."""
    kind: str
    takes_threshold: bool = True


_FUNCTIONS = {t.pruned_as: _Function(t.name, t.kind) for t in CATALOGUE.values() if t.pruned_as} | {
    "reaches": _Function("thalweg", "LineStringZ"),
    "bluespots": _Function("depression", "MultiPolygon"),
    "morse_smale_cells": _Function("dale", "MultiPolygon", takes_threshold=False),
    "morse_smale": _Function("dale", "MultiPolygon", takes_threshold=False),
}


class FileLayer(NamedTuple):
    rows: Rows
    kind: str
    description: str


class Contents:
    def __init__(self, reader: Reader, min_area: float | None) -> None:
        self.reader, self.min_area = reader, min_area
        self.comments = reader.feature_tables()
        self.tables = [CATALOGUE[name] for name in self.comments]
        # In the tables' order, since the first is the default where only one layer fits.
        self.functions = [
            name for table in self.comments for name, f in _FUNCTIONS.items() if f.table == table
        ]
        self._usual = [t for t in self.tables if not t.internal and t.exported != "if asked"]

    def default(self) -> list[str]:
        """The tables; at a threshold, the three networks give way to their pruned forms."""
        counts = self.reader.terrain.row_counts
        tables = [t for t in self._usual if t.exported == "always" or counts[t.name]]
        names = [table.name for table in tables]
        if self.min_area is not None:
            kept = (table for table in tables if not table.full_detail_only)
            names = [t.name if t.kind == "Point" else t.pruned_as or t.name for t in kept]
        return [*names, "outline"]

    def chosen(self, names: list[str]) -> list[str]:
        surface = [table.name for table in self._usual if table.group == "surface"]
        groups = {"surface": surface} if surface else {}
        valid = [*self.functions, *groups, "outline", *self.comments]
        if unknown := [name for name in names if name not in valid]:
            raise NotFoundError(
                f"The terrain {self.reader.terrain.name!r} has no layer {unknown[0]!r}. "
                f"Choose from: {', '.join(valid)}."
            )
        return list(dict.fromkeys(each for name in names for each in groups.get(name, [name])))

    def is_pruned(self, name: str) -> bool:
        function = _FUNCTIONS.get(_function_for(name))
        return self.min_area is not None and function is not None and function.takes_threshold

    def read(self, name: str) -> FileLayer:
        if name == "outline":
            return FileLayer(self.reader.outline(), "MultiPolygon", "The cells with data.")
        if name in self.functions or self.is_pruned(name):
            return self._answer(_function_for(name))
        rows, detail = self.reader.table(name), self.reader.terrain.min_area
        if "order_breaks" in rows.columns:
            orders = [strahler(breaks, detail) for breaks in rows["order_breaks"]]
            rows.arrays["strahler"] = np.array(orders, np.int64)
        return FileLayer(rows, _in_files(CATALOGUE[name].kind), self.comments[name])

    def _answer(self, function: str) -> FileLayer:
        arguments: list[float] = []
        if self.min_area is not None and self.is_pruned(function):
            takes_depth_first = _FUNCTIONS[function].table == "depression"
            arguments = [0, self.min_area] if takes_depth_first else [self.min_area]
        threshold = f" min_area = {self.min_area:,.10g} m²." if arguments else ""
        rows = self.reader.call(function, *arguments)
        kind = _in_files(_FUNCTIONS[function].kind)
        return FileLayer(rows, kind, self.reader.function_comment(function) + threshold)


def _function_for(name: str) -> str:
    return (name in CATALOGUE and CATALOGUE[name].pruned_as) or name


def _in_files(kind: str) -> str:
    """Files get no M."""
    return kind.removesuffix("M").replace("Z", " Z")
