"""What a flood reads of a terrain that need not fit in memory: its runoff, and one part's lakes."""

from collections.abc import Iterator

import numpy as np

from topostore.errors import InputError
from topostore.grid import Grid
from topostore.grid.memory import check_size
from topostore.kernels.compiled import Array
from topostore.kernels.lakes import spread_lakes
from topostore.kernels.lattice import NONE
from topostore.products.grids.cuts import SMALLER_CLIP, Cut
from topostore.products.grids.kinds import Makers
from topostore.products.settling import Lakes, holding
from topostore.store.reading.attached import Attached, as_floats
from topostore.store.reading.by_window import Window, culvert_ends, require_format, working_heights
from topostore.store.reading.grid import window_grid
from topostore.store.reading.products import Hierarchy
from topostore.store.reading.queries import Reader

BYTES_PER_CELL = 24
_MARGIN = 16  # cells, at first


def raster_inflow(reader: Reader, raster: Attached) -> Array:
    """The m³ of a raster of depths that drain straight to each depression, by id; 0 is for none."""
    if raster.classes is not None:
        raise InputError(f"{raster.name!r} holds classes. Give --runoff a raster of depths in m.")
    makers = Makers(reader, Cut.of(reader, None))
    inflow = np.zeros(reader.terrain.row_counts["depression"] + 1)
    depths_of = makers.attached(raster.name)
    for number, window, leaf_ids in _pit_basins(makers):
        depths = np.nan_to_num(as_floats(depths_of(number)))
        if (least := depths.min()) < 0:
            raise InputError(
                f"{raster.name!r} has a depth of {least:g} m, and runoff cannot be negative. "
                "If that value means no data, attach the raster with it as --nodata."
            )
        np.add.at(inflow, leaf_ids.ravel(), (depths * makers.sizes[2, window.rows, None]).ravel())
    return inflow


def lakes_near(reader: Reader, cut: Cut, hierarchy: Hierarchy, lakes: Lakes) -> Lakes:
    """Those whose depression has a cell in the cut's box."""
    is_near = np.zeros(len(lakes.depression), bool)
    spill_z = np.append(hierarchy.spill_z[lakes.depression], -np.inf)
    for _, window, leaf_ids in _pit_basins(Makers(reader, cut)):
        part = window.cut_to(cut.box)
        lake = holding(lakes.depression, hierarchy.last, leaf_ids[part.within(window)] - 1)
        is_near[lake[working_heights(reader, part) < spill_z[lake]]] = True
    return lakes.only(is_near)


def ground_of_lakes(
    reader: Reader, cut: Cut, pits: Array, spill_z: Array
) -> tuple[Window, Grid, Array, Array]:
    """A window that holds the cut's box and these depressions whole.

    Also its grid, and the cells of the culverts and of `pits` on that.
    """
    row, column = np.subtract(np.divmod(pits, reader.terrain.width + 2), 1)
    spans = zip((row, column), cut.box, strict=True)
    core = Window(*(range(at.min(initial=p[0]), at.max(initial=p[-1]) + 1) for at, p in spans))
    ends, margin = culvert_ends(reader, flowing=False).reshape(2, 2, -1), _MARGIN
    while True:
        window = core.grown(margin).cut_to(cut.grid)
        check_size("That part, with its lakes,", window.shape, BYTES_PER_CELL, SMALLER_CLIP)
        grid, framed = window_grid(reader, window), window.grown(1)
        is_inside = np.array([window.holds(*end) for end in ends])
        cells = np.array([framed.flat(*end) for end in ends])
        culverts, pits = cells[:, is_inside.all(axis=0)].T, framed.flat(row, column)
        full = np.full(len(pits), np.inf)
        labels, _, _ = spread_lakes(grid.z, grid.cell_area, culverts, pits, spill_z, full)
        is_cut = labels.take(cells[is_inside & ~is_inside[::-1]]).max(initial=NONE) != NONE
        if not is_cut and not _reaches_rim(labels[1:-1, 1:-1], window, cut.grid):
            return window, grid, culverts, pits
        margin *= 4


def _reaches_rim(labels: Array, window: Window, grid: Window) -> bool:
    """Where more of the grid lies beyond it."""
    return any(
        own[end] != whole[end] and (labels.take(end, axis) != NONE).any()
        for axis, (own, whole) in enumerate(zip(window, grid, strict=True))
        for end in (0, -1)
    )


def _pit_basins(makers: Makers) -> Iterator[tuple[int, Window, Array]]:
    require_format(makers.reader, 2, "a flood from a raster, or within a clip")
    leaf_ids = makers.pit_basin()
    for number in makers.asked:
        yield number, makers.cut.window(number), np.nan_to_num(leaf_ids(number)).astype(np.int64)
