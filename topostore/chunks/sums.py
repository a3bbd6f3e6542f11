"""What is found for each pit basin, depression and catchment, joined over the chunks."""

from typing import Any

import numpy as np

from topostore.chunks.chunk import HALO, Chunk
from topostore.chunks.field import Field, PerChunk, by_rows
from topostore.chunks.flow import Labels, in_pieces, own_flow
from topostore.kernels.catchments import Catchments, measure_catchments, path_lengths, step_lengths
from topostore.kernels.codes import decoded
from topostore.kernels.compiled import Array
from topostore.kernels.depressions import sum_cells
from topostore.kernels.flow import Flow
from topostore.kernels.forest import path_sums, with_ancestors
from topostore.kernels.lattice import NONE, PIT
from topostore.kernels.saddles import OUTSIDE, lowest_passes
from topostore.kernels.sums import catchment_sums


@lowest_passes.in_chunks
def _lowest_passes(z: Field, edge: Field, basin: Labels, _: int) -> list[Array]:
    counts = PerChunk(lambda chunk: len(basin.table(chunk)))
    return [passes for _, passes in z.each(_own_passes, z, edge, basin, counts)]


def _own_passes(chunk: Chunk, z: Array, edge: Array, basin: Array, count: int) -> Array:
    count += len(np.unique(basin.take(chunk.band(0, HALO))))
    passes = np.concatenate(lowest_passes(z, edge, basin, count))
    passes = passes[chunk.is_own.take(passes[:, 0])]
    passes[:, :2] = np.where(passes[:, :2] == NONE, NONE, chunk.to_grid(passes[:, :2]))
    return passes


@sum_cells.in_chunks
def _sum_cells(z: Field, weight: Array, basin: Labels, parent: Array, spill_z: Array) -> Array:
    """Each chunk gets the part of the hierarchy that is above its own basins."""
    chosen = {}

    def hierarchy(chunk: Chunk) -> tuple[Array, Array, Array]:
        leaves = basin.table(chunk).clip(OUTSIDE)
        nodes = chosen[chunk] = np.flatnonzero(with_ancestors(parent, leaves))
        above = np.where(parent[nodes] == NONE, NONE, np.searchsorted(nodes, parent[nodes]))
        return np.searchsorted(nodes, leaves).astype(np.int32), above, spill_z[nodes]

    sums = np.zeros((len(parent), 4))
    for chunk, own in z.each(
        _own_sums, z, by_rows(weight), basin.crossings.codes, PerChunk(hierarchy)
    ):
        sums[chosen.pop(chunk)] += own
    return sums


def _own_sums(_: Chunk, z: Array, rows: list[Array], codes: Array, hierarchy: Any) -> Array:
    leaves, parent, spill_z = hierarchy
    return sum_cells(z, rows[0], decoded(leaves, codes), parent, spill_z)


@catchment_sums.in_chunks
def _catchment_sums(
    z: Field, edge: Field, weight: Array, catchment: Labels, basin: Labels, level: Array, count: int
) -> Array:
    own = PerChunk(lambda chunk: (level[basin.table(chunk)], len(catchment.table(chunk)) - 1))
    codes = catchment.crossings.codes, basin.crossings.codes
    [parts] = z.columns(_own_catchment_sums, z, edge, by_rows(weight), *codes, own)
    sums = np.zeros((count + 1, 3))
    np.add.at(sums, catchment.of_node, parts)
    return sums[:count]


def _own_catchment_sums(
    _: Chunk, z: Array, edge: Array, rows: list[Array], catchment: Array, basin: Array, own: Any
) -> list[Array]:
    codes = catchment.astype(np.int32), basin.astype(np.int32)
    return [catchment_sums(z, edge, rows[0], *codes, *own)]


@measure_catchments.in_chunks
def _measure_catchments(
    z: Field, dx: Array, dy: Array, weight: Array, flow: Flow, labels: Labels, mouths: Array
) -> Catchments:
    """`labels` were given upstream of `mouths`, so each node is a part of one catchment."""
    crossings = labels.crossings
    nodes = np.flatnonzero((labels.of_node != NONE) & (crossings.cell != NONE))
    exits = nodes[crossings.target[nodes] != NONE]
    ends, entries = z.shared(crossings.cell[nodes]), z.shared(crossings.target[exits])
    ground = z, by_rows(dx, dy, weight), *in_pieces(flow), crossings.codes
    *columns, below_entry = z.columns(_own_catchments, *ground, ends, entries)
    parts, label = Catchments(*columns), labels.of_node[nodes]

    onward = np.zeros(len(crossings.cell))
    onward[exits] = step_lengths(crossings.cell[exits], crossings.target[exits], z.shape[1], dx, dy)
    onward[exits[np.concatenate([exits[:0], *entries.places.values()])]] += below_entry
    distance = parts.distance + path_sums(crossings.parent, onward)[nodes]
    order = np.lexsort((parts.source, -distance, label))
    firsts = np.searchsorted(label[order], np.arange(len(mouths)))
    return Catchments(
        np.add.reduceat(parts.sums[order], firsts),
        np.minimum.reduceat(parts.z_min[order], firsts),
        np.maximum.reduceat(parts.z_max[order], firsts),
        distance[order[firsts]],
        parts.source[order[firsts]],
    )


def _own_catchments(
    chunk: Chunk,
    z: Array,
    rows: list[Array],
    direction: Array,
    culverts: tuple[Array, Array],
    codes: Array,
    ends: tuple[Array],
    entries: tuple[Array],
) -> list[Array]:
    """The columns of `Catchments`, and how far it is from each entry to the end of its node."""
    (dx, dy, weight), (flow, _, _) = rows, own_flow(chunk, direction, culverts)
    own = measure_catchments(z, dx, dy, weight, flow, codes.astype(np.int32), *ends)
    flow.direction.put(*ends, PIT)
    below = path_lengths(flow.direction, dx, dy, *entries)
    return [*own._replace(source=chunk.to_grid(own.source)), below]
