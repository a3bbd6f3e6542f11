"""Where the data ends, as tables: voids, the coast, and where water from beyond may enter."""

from typing import NamedTuple

import numpy as np

from topostore.extraction.geometry import borders_of_cells, cell_polygons, place_text
from topostore.extraction.ground import Ground
from topostore.extraction.tiles import tile_ids
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE, OUTLET
from topostore.kernels.passes import select
from topostore.tables.columns import Lists, Table, TableStream, row_ids
from topostore.text import area_text


class Swallowed(NamedTuple):
    """The outlets on the shores of voids."""

    cells: Array
    void: Array
    area: Array
    """What each drains, m²."""


def swallowed(ground: Ground, direction: Array, area: Array, unit: float = 1) -> Swallowed:
    """`area` is the framed drainage area, in `unit`s of m²."""
    has_shores = len(ground.voids.cells) and not ground.is_bridged
    outlets = select(direction, lambda way: way == OUTLET)[0] if has_shores else ground.coast
    outlets = np.setdiff1d(outlets, ground.coast)
    void = ground.voids.beside(outlets, direction.shape[1])
    cells = outlets[void != NONE]
    return Swallowed(cells, void[void != NONE], area.take(cells) * unit)


def void_notes(ground: Ground, lost: Swallowed) -> list[str]:
    voids = ground.voids
    if ground.is_bridged:
        count, area = voids.number.max() + 1, _cell_areas(ground.grid, voids.cells).sum()
        return [
            f"Water crosses {count:,} void{'s' * int(count > 1)} of {area_text(area)} in all, on "
            "guessed heights. Their cells count as drained area."
        ]
    if not len(lost.cells):
        return []
    by_void = np.bincount(lost.void, lost.area)
    mouth = lost.cells[np.argmax(lost.area * (lost.void == by_void.argmax()))]
    return [
        f"{area_text(by_void.sum())} ({by_void.sum() / ground.grid.area:.1%} of the data) drains "
        f"into voids, and is missing from the basins below them. The most, "
        f"{area_text(by_void.max())}, goes into the void at {place_text(ground.grid, mouth)}. "
        "Give --holes bridge to let water cross."
    ]


def gap_tables(ground: Ground, lost: Swallowed, entries: Array) -> TableStream:
    grid, voids = ground.grid, ground.voids
    area = np.bincount(voids.number, _cell_areas(grid, voids.cells))
    drained = np.bincount(lost.void, lost.area, len(area)).astype(np.float64)
    order = np.lexsort((-area, -drained))
    ids = np.append(np.argsort(order) + 1, 0).astype(np.int32)  # The last serves NONE.
    borders = borders_of_cells(
        grid.z if len(area) else np.empty((3, 3)), voids.cells, ids[voids.number] - 1
    )
    yield "void", {
        "id": row_ids(len(area)),
        "cell_count": np.bincount(voids.number)[order],
        "area": area[order].astype(np.float64),
        "drainage_area": drained[order],
        "is_bridged": np.full(len(area), ground.is_bridged),
        "geom": cell_polygons(grid, borders, len(area)),
    }  # fmt: skip
    yield "coast", cell_lists(grid, ground.coast)
    beside = np.full(len(entries), NONE)
    if not ground.is_bridged:
        beside = voids.beside(entries, grid.z.shape[1])
    yield "entry", cell_lists(grid, entries, void_ids=ids[beside])


def _cell_areas(grid: Grid, cells: Array) -> Array:
    return grid.cell_area[cells // grid.z.shape[1]]


def cell_lists(grid: Grid, cells: Array, **more: Array) -> Table:
    """A row for each tile that has any of the cells, under the tile's id."""
    row, col = (index - 1 for index in np.divmod(cells, grid.z.shape[1]))
    tile = tile_ids(grid, cells)
    order = np.argsort(tile, stable=True)
    ids, firsts = np.unique(tile[order], return_index=True)
    lists = {"rows": row, "columns": col} | more
    offsets = np.append(firsts, len(cells))
    return {"id": ids, **{name: Lists(values[order], offsets) for name, values in lists.items()}}
