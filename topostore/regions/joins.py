"""Reads what the units of a region stored about their borders, and writes how they are joined."""

from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from affine import Affine

from topostore.regions import graph
from topostore.regions.graph import OUTSIDE, ROW, Array
from topostore.store import regions
from topostore.store.regions import StoredUnit
from topostore.store.terrains import Connection

_CACHED_RIMS = 256


def write_joins(connection: Connection, region: str, units: list[StoredUnit]) -> list[str]:
    """Time is linear in the cells of the rims. Only neighbouring rims are in memory at once."""
    joining = _Region(connection, units)
    passes, overlapping = [], []
    touches_edge = np.zeros(len(joining.basins), bool)
    for index, unit in enumerate(joining.units):
        rim, beyond = joining.rim(index), joining.rims_near(index)
        if np.isin(rim["cell"], beyond["cell"]).any():
            overlapping.append(unit.name)
        size = unit.cell_width, unit.cell_height
        border, edge = graph.border_saddles(rim, beyond, joining.basins, size)
        passes += [border, joining.saddles(index)]
        joining.write_unit(index, region, edge["cell"])
        touches_edge[edge["basin"]] = True
    joins = graph.spanning_tree(joining.basins, np.concatenate(passes))
    joining.write_outlets(joins, touches_edge)

    faults = {
        "overlap others, so some area counts twice": overlapping,
        "lie on another grid, and are not joined": [
            u.name for u in units if u not in joining.units
        ],
    }
    return [
        f"These units {fault}: {', '.join(sorted(names))}. Load them with --replace, or drop them."
        for fault, names in faults.items()
        if names
    ]


class _Region:
    """The units that share the newest one's grid, with their cells and basins numbered as one."""

    def __init__(self, connection: Connection, units: list[StoredUnit]) -> None:
        self.connection, self.srid = connection, units[0].srid
        grid = Affine(*units[0].transform)
        self.units = [u for u in units if u.srid == self.srid and u.origin_on(grid) is not None]
        origins = np.array([unit.origin_on(grid) for unit in self.units])
        self.starts = origins - origins.min(axis=0) + 1  # a margin keeps neighbours in their rows
        self.stops = self.starts + [(unit.height, unit.width) for unit in self.units]
        basins = [self._basins(index) for index in range(len(self.units))]
        self.basins = np.concatenate([np.zeros(1, graph.BASIN), *basins])
        self.basins_before = np.cumsum([0, *map(len, basins)])
        self.rim = lru_cache(_CACHED_RIMS)(self._rim)

    def rims_near(self, index: int) -> Array:
        is_near = ((self.starts <= self.stops[index]) & (self.stops >= self.starts[index])).all(1)
        near = [self.rim(other) for other in np.flatnonzero(is_near).tolist() if other != index]
        return np.concatenate([np.empty(0, graph.RIM), *near])

    def saddles(self, index: int) -> Array:
        columns = """z, first_basin_id, first_row, first_column,
                     second_basin_id, second_row, second_column"""
        z, *sides = self._read(index, "unit_saddle", columns)
        before = self.basins_before[index]
        cells = self._cells(index, *sides[1:3]), self._cells(index, *sides[4:6])
        basins = sides[0] + before, sides[3] + before
        return graph.saddles(z, graph.kind_of_step(*cells), basins, cells)

    def write_unit(self, index: int, region: str, edge: Array) -> None:
        centres = self._centres(np.full(len(edge), index), edge)
        regions.write_edge(self.connection, region, self.units[index], centres)

    def write_outlets(self, joins: graph.Joins, touches_edge: Array) -> None:
        basin = np.arange(len(self.basins))
        unit = np.maximum(np.searchsorted(self.basins_before, basin) - 1, 0)
        terrain_id = np.array([u.id for u in self.units])[unit]
        basin_id = basin - self.basins_before[unit]

        def inside(values: Array) -> Array:
            return np.where(joins.parent == OUTSIDE, np.array(None), values)

        columns = {
            "terrain_id": terrain_id,
            "id": basin_id,
            "to_terrain_id": inside(terrain_id[joins.parent]),
            "to_id": inside(basin_id[joins.parent]),
            "area": self.basins["area"],
            "total_area": joins.total_area,
            "is_turned": joins.exit != self.basins["outlet"],
            "touches_edge": touches_edge,
            "geom": self._ewkb(unit, joins.exit),
            "entry": inside(self._ewkb(unit[joins.parent], joins.entry)),
        }
        regions.write_outlets(self.connection, {name: row[1:] for name, row in columns.items()})

    def _basins(self, index: int) -> Array:
        columns = "outlet_row, outlet_column, area, is_sink"
        row, column, *rest = self._read(index, "unit_basin", columns)
        return _records(graph.BASIN, self._cells(index, row, column), *rest)

    def _rim(self, index: int) -> Array:
        columns = "cell_row, cell_column, z, basin_id, open_ways, is_edge"
        row, column, z, basin, *rest = self._read(index, "unit_rim", columns)
        cells = self._cells(index, row, column)
        return _records(graph.RIM, cells, z, basin + self.basins_before[index], *rest)

    def _read(self, index: int, table: str, columns: str) -> Array:
        return regions.unit_columns(self.connection, self.units[index], table, columns)

    def _cells(self, index: int, row: Array, column: Array) -> Array:
        top, left = self.starts[index]
        return (row.astype(np.int64) + top) * ROW + column.astype(np.int64) + left

    def _centres(self, units: Array, cells: Array) -> Array:
        row, column = np.divmod(cells, ROW) - self.starts[units].T + 0.5
        a, b, c, d, e, f = np.array([unit.transform for unit in self.units])[units].T
        return np.column_stack((a * column + b * row + c, d * column + e * row + f))

    def _ewkb(self, units: Array, cells: Array) -> Array:
        points = shapely.set_srid(shapely.points(self._centres(units, cells)), self.srid)
        return shapely.to_wkb(points, hex=True, include_srid=True)


def _records(dtype: np.dtype[Any], *columns: Array) -> Array:
    return np.asarray(np.rec.fromarrays(columns, dtype=dtype)).view(dtype)
