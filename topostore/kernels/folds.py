"""Values carried up or down a forest that is in no order: a window's cells, or what joins windows.

`below` is each node's receiver or `NONE`, as int64. Both take linear time.
"""

import numpy as np

from topostore.kernels.catchments import horn_slope
from topostore.kernels.compiled import Array, kernel
from topostore.kernels.flow import Flow, receiver
from topostore.kernels.lattice import NO_DATA, NONE
from topostore.kernels.passes import CellPass

FIRST, SUM, GREATEST = range(3)
"""How values on the way down combine. NaN stands for none, except in a sum."""


@kernel
def inherit(below: Array, values: Array, rule: int, starts: Array) -> None:
    """Combine the row of `values` of each of `starts` with those on its way down, in place."""
    is_done = below == NONE
    path = np.empty(len(below), np.int64)
    for start in starts:
        node, length = start, 0
        while not is_done[node]:
            is_done[node], path[length] = True, node
            length += 1
            node = below[node]
        for at in range(length - 1, -1, -1):
            node = path[at]
            for k in range(values.shape[1]):
                own, further = values[node, k], values[below[node], k]
                if rule == SUM:
                    values[node, k] = own + further
                elif np.isnan(own) or (rule == GREATEST and further > own):
                    values[node, k] = further


@kernel
def gather(below: Array, amounts: Array) -> Array:
    """Each node's amount plus those of all that drain through it."""
    totals, waiting = amounts.copy(), np.ones(len(below), np.int32)
    for node in below:
        if node != NONE:
            waiting[node] += 1
    for start in range(len(below)):
        node = start
        waiting[node] -= 1
        while waiting[node] == 0 and below[node] != NONE:
            totals[below[node]] += totals[node]
            node = below[node]
            waiting[node] -= 1
    return totals


@CellPass
def label_changes(flow: Flow, labels: Array) -> Array:
    """The cells, in order, whose label is not their receiver's. With no receiver, that is 0."""
    return _label_changes(*flow.arrays, labels.ravel())


@kernel
def _label_changes(direction: Array, steps: Array, culverts: Array, labels: Array) -> Array:
    found = []
    for cell in range(len(labels)):
        if direction[cell] != NO_DATA:
            onward = receiver(direction, steps, culverts, cell)
            if labels[cell] != (0 if onward == NONE else labels[onward]):
                found.append(cell)
    return np.array(found, np.int64)


@kernel
def slopes(z: Array, dx: Array, dy: Array) -> Array:
    """`horn_slope` of each cell inside the frame; NaN where it has no height."""
    found = np.full(z.shape, np.nan)
    for row in range(1, z.shape[0] - 1):
        for col in range(1, z.shape[1] - 1):
            if not np.isnan(z[row, col]):
                found[row, col] = horn_slope(z, dx, dy, row, col)
    return found
