"""What each link's basin holds, so that a question about any basin walks one catchment at most."""

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.catchments import (
    Catchments,
    down_the_tree,
    farthest_links,
    measure_catchments,
    step_lengths,
    sum_values,
)
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.forest import subtree_maxima, subtree_sums
from topostore.kernels.links import Links
from topostore.tables.columns import Table, row_ids


def basin_summaries(grid: Grid, flow: Flow, labels: Array, cells: Array, links: Links) -> Table:
    """`cells` are the points of `links`, and `labels` are each cell's catchment."""
    width, mouths, cells = grid.z.shape[1], cells[links.last_point], cells[links.points]
    own = measure_catchments(grid.z, grid.dx, grid.dy, grid.weight, flow, labels, mouths)
    steps = step_lengths(cells, flow.receivers(cells), width, grid.dx, grid.dy)
    return summary_table(links.parent, links.offsets, steps, grid.z.take(cells), own, width)


def summary_table(
    parent: Array, offsets: Array, steps: Array, z: Array, own: Catchments, width: int
) -> Table:
    """`steps` and `z` are those of each link's cells in turn. `width` is the framed grid's."""
    firsts, lasts, z = offsets[:-1], offsets[1:] - 1, z.astype(np.float64)
    length = np.add.reduceat(steps, firsts)
    to_outlet, filled_z = down_the_tree(parent, length, np.maximum.reduceat(z, firsts), z[lasts])
    from_source = to_outlet + steps[lasts] + own.distance
    farthest = farthest_links(parent, from_source, own.source)
    row, column = np.divmod(own.source[farthest], width)
    weight, heights, slopes = (subtree_sums(parent, sums.copy()) for sums in sum_values(own.sums).T)
    z_min, z_max = -subtree_maxima(parent, -own.z_min), subtree_maxima(parent, own.z_max)
    return {
        "id": row_ids(len(parent)),
        "source_id": farthest + 1,
        "source_row": row - 1,
        "source_column": column - 1,
        "longest_path": from_source[farthest] - to_outlet,
        "distance_to_outlet": to_outlet,
        "stream_length": subtree_sums(parent, length),
        "filled_z": filled_z,
        "z_min": z_min,
        "z_mean": np.clip(heights / weight, z_min, z_max),
        "z_max": z_max,
        "mean_slope": slopes / weight,
    }
