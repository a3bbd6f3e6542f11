"""Making a large table a part at a time, so that its vertices are never all in memory."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.passes import is_chunked
from topostore.tables.columns import Table

POINTS_AT_ONCE = 1 << 19
_MOST_PARTS = 32  # each may take a pass over all chunks

Parts = Table | Iterator[Table]


def row_spans(grid: Grid, offsets: Array) -> list[slice]:
    """Row `i` has the points from `offsets[i]`. A grid that is in memory gets one span."""
    count = len(offsets) - 1
    step = max(POINTS_AT_ONCE, offsets[-1] // _MOST_PARTS)
    marks = np.arange(0, offsets[-1] if is_chunked(grid) else 0, step)
    limits = np.unique([0, *np.searchsorted(offsets, marks), count]).tolist()
    return [slice(*span) for span in pairwise(limits)] or [slice(0, 0)]


def within(offsets: Array, span: slice) -> tuple[slice, Array]:
    """The points of a span of rows, and the rows' offsets among those."""
    own = offsets[span.start : span.stop + 1]
    return slice(own[0], own[-1]), own - own[0]


def as_parts(grid: Grid, parts: Iterator[Table]) -> Parts:
    """The parts, which must be read before the next table is asked for; or the only one."""
    return parts if is_chunked(grid) else next(parts)
