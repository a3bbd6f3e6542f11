"""Directions in chunks. Flats and D8-LTD go in rounds, until nothing new crosses a seam."""

from typing import Any, NamedTuple

import numpy as np

from topostore.chunks.chunk import HALO, Chunk
from topostore.chunks.field import Field, PerChunk, Pieces, by_rows, fetch, items, joined
from topostore.extraction.drainage import (
    NO_CULVERTS,
    enter_culverts,
    falling_culverts,
    trace_slopelines,
)
from topostore.kernels.compiled import Array
from topostore.kernels.facets import steepest_facets
from topostore.kernels.flats import Beyond, descend, measure_flats
from topostore.kernels.flow import Flow
from topostore.kernels.forest import components
from topostore.kernels.lattice import NO_DATA, NONE, OUTLET, PIT, neighbour_steps
from topostore.kernels.slopelines import Sweep, count_waits, least_transverse_deviation
from topostore.options import FlowMethod

_UNKNOWN = np.iinfo(np.int32).max
_MOST_WAITS = 9


@trace_slopelines.in_chunks
def _trace_slopelines(
    grid: Any, method: FlowMethod = "d8-ltd", culverts: Array = NO_CULVERTS
) -> Flow:
    inlets, receivers = falling_culverts(grid, culverts)
    candidates, direction = _drain_flats(grid, method, inlets)
    if method == "d8-ltd":
        candidates.fill_halos()
        direction = _settle(grid, candidates, direction)
    direction.fill_halos()
    kept: Any = direction.like(direction.keep(lambda _, ways: ways, direction))
    return Flow(kept, receivers)


class _Seam(NamedTuple):
    """The cells of flats on both sides of a chunk's border, as that chunk sees them."""

    cells: Array
    distances: Array
    """Rows of `Flats.from_higher` and `Flats.from_exit`."""
    middles: Array
    middle_distance: Array
    """From higher ground."""


def _drain_flats(grid: Any, method: FlowMethod, inlets: Array) -> tuple[Field, Field]:
    """The candidates and a direction for each cell. Distances only fall, so the rounds end."""
    z: Field = grid.z
    ground = z, grid.edge, by_rows(grid.dx, grid.dy), method, z.shared(inlets, with_halo=True)
    known = z.shared(inlets[:0], np.empty((0, 2), np.int32))
    stale, pits = list(z.chunks), None
    kept: Pieces = {}
    seams: dict[Chunk, _Seam] = {}
    while stale:
        kept |= (again := z.keep(_descend, *ground, known, only=stale))
        seams |= fetch(z, items(again, 2))
        seen = _Seam(*joined(seams.values()))
        cells, at = np.unique(seen.cells, return_inverse=True)
        best = np.full((len(cells), 2), _UNKNOWN, np.int32)
        np.minimum.at(best, at, np.where(seen.distances, seen.distances, _UNKNOWN))
        best[best == _UNKNOWN] = 0
        seer = np.repeat(np.arange(len(seams)), [len(seam.cells) for seam in seams.values()])
        chunks = list(seams)
        stale = [chunks[i] for i in np.unique(seer[(best[at] != seen.distances).any(axis=1)])]
        if not stale and pits is None:
            pits = _middles_of_closed_flats(seen)
            stale = list(z.cutting.owners(pits))
        if pits is not None:
            cells, best = np.append(cells, pits), np.vstack((best, np.tile((0, 1), (len(pits), 1))))
        known = z.shared(cells, best, with_halo=True)
    return z.like(items(kept, 0), np.uint8(0)), z.like(items(kept, 1), np.uint8(NO_DATA))


def _descend(
    chunk: Chunk,
    z: Array,
    edge: Array,
    sizes: list[Array],
    method: FlowMethod,
    inlets: tuple[Array],
    known: tuple[Array, Array],
) -> tuple[Array, Array, _Seam]:
    candidates, direction = steepest_facets(z, edge, sizes[0], sizes[1], method == "d8")
    enter_culverts(candidates, direction, *inlets)
    # Only those of the neighbours' flat cells that touch one of ours carry distances.
    is_own, halo = chunk.is_own, chunk.band(0, HALO)
    halo = halo[direction.take(halo) == PIT]
    near = halo[:, None] + neighbour_steps(z.shape[1])
    is_joined = (direction.take(near) == PIT) & is_own.take(near)
    direction.put(halo[~is_joined.any(axis=1)], OUTLET)

    cells, distances = (column[direction.take(known[0]) == PIT] for column in known)
    flats = measure_flats(z, direction, Beyond(is_own, cells, *distances.T))
    descend(candidates, direction, flats, int(chunk.to_grid(np.array(0))), chunk.grid_shape[1])
    is_at_seam = np.zeros(z.size, bool)
    is_at_seam[halo] = is_at_seam[near[is_joined]] = True
    cells, middles = (column[is_at_seam[flats.cells]] for column in (flats.cells, flats.middles))
    distances = np.column_stack((flats.from_higher[cells], flats.from_exit[cells]))
    in_grid = np.where(middles == NONE, NONE, chunk.to_grid(middles))
    seam = _Seam(chunk.to_grid(cells), distances, in_grid, flats.from_higher[middles])
    return candidates, direction, seam


def _middles_of_closed_flats(seen: _Seam) -> Array:
    """For each that crosses a seam, the first of its cells that are farthest from higher ground."""
    cells, _, middles, distance = (column[seen.middles != NONE] for column in seen)
    nodes, numbered = np.unique([cells, middles], return_inverse=True)
    first, second = numbered.reshape(2, -1)
    order = np.lexsort((middles, -distance))
    flat = components(first, second, len(nodes))[second]
    return middles[order[np.unique(flat[order], return_index=True)[1]]]


class _Open(NamedTuple):
    """The sweep, for the few cells that still wait for another chunk."""

    cells: Array
    waiting: Array
    donors: Array
    givers: Array
    """The settled cells that drain to those."""
    outflow: Array


def _settle(grid: Any, candidates: Field, direction: Field) -> Field:
    z: Field = grid.z
    ground = z, by_rows(grid.dx, grid.dy, grid.weight), candidates
    kept = again = z.keep(_start_sweep, *ground, direction)
    while len((news := joined(fetch(z, items(again, 2)).values()))[0]):
        arrived = z.shared(*news)
        again = z.keep(_resume_sweep, *ground, PerChunk(kept.get), arrived, only=arrived.places)
        kept = kept | again
    return direction.like(items(kept, 0))


def _start_sweep(
    chunk: Chunk, z: Array, rows: list[Array], candidates: Array, direction: Array
) -> tuple[Array, _Open, list[Array]]:
    state = Sweep.start(count_waits(candidates))
    # From 0, a count wraps round, and never gets back to where its cell would be settled.
    state.waiting[chunk.band(0, HALO)] = 0
    return _sweep(chunk, z, rows, candidates, direction.copy(), state)


def _resume_sweep(
    chunk: Chunk,
    z: Array,
    rows: list[Array],
    candidates: Array,
    before: tuple[Array, _Open, Any],
    news: tuple[Array, Array, Array, Array],
) -> tuple[Array, _Open, list[Array]]:
    direction, left, _ = before
    state = Sweep.start(np.zeros(z.size, np.uint8))
    state.waiting[left.cells], state.donors[left.cells] = left.waiting + 1, left.donors
    state.outflow[left.givers] = left.outflow
    cells, way, is_taken, outflow = news
    np.subtract.at(state.waiting, cells, 1)
    cells, back = cells[is_taken], way[is_taken] ^ 4
    np.bitwise_or.at(state.donors, cells, (1 << back).astype(np.uint8))
    state.outflow[cells + neighbour_steps(z.shape[1])[back]] = outflow[is_taken]
    return _sweep(chunk, z, rows, candidates, direction.copy(), state)


def _sweep(
    chunk: Chunk, z: Array, rows: list[Array], candidates: Array, direction: Array, state: Sweep
) -> tuple[Array, _Open, list[Array]]:
    """Also the news: for each candidate beyond the seam of a cell that has just been settled, the
    way to it, whether that is taken, and the outflow."""
    dx, dy, weight = rows
    least_transverse_deviation(z, dx, dy, weight, candidates, direction, state)
    steps, bits = neighbour_steps(z.shape[1]), 1 << np.arange(8)
    cells = np.flatnonzero(state.waiting - np.uint8(1) < _MOST_WAITS)
    cells = cells[candidates.take(cells) != 0]
    at, way = np.nonzero(state.donors[cells, None] & bits.astype(np.uint8))
    givers = cells[at] + steps[way]
    left = _Open(cells, state.waiting[cells], state.donors[cells], givers, state.outflow[givers])

    rim = chunk.band(-1, 0)
    rim = rim[state.waiting[rim] == 0]
    at, way = np.nonzero(candidates.take(rim)[:, None] & bits)
    leaves = ~chunk.is_own.take(rim[at] + steps[way])
    rim, way = rim[at[leaves]], way[leaves]
    news = [chunk.to_grid(rim + steps[way]), way, direction.take(rim) == way, state.outflow[rim]]
    return direction, left, news
