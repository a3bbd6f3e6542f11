"""Reading heights into chunks. Those with no data are dropped, and cost nothing more."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from topostore.chunks.chunk import Chunk, Cutting
from topostore.chunks.field import CellByCell, Field, PerChunk, Pieces, fetch, items, sent
from topostore.chunks.tasks import Lazy, Tasks
from topostore.errors import LimitError
from topostore.extraction.memory import JOIN_BYTES_PER_CELL
from topostore.grid.memory import amount, available_memory
from topostore.grid.mosaic import Findings, Parts, read_parts
from topostore.grid.nodata import markers_in
from topostore.grid.outside import take_out
from topostore.grid.runs import Runs, runs_where
from topostore.kernels.codes import decoded, encode
from topostore.kernels.compiled import Array
from topostore.kernels.passes import erase
from topostore.progress import Progress

MOST_CHUNKS = 1 << 20
_LEAST_LIKELY_SHARE = 0.05  # of a raster's cells that have data
_LEVELS = 2**16 - 1  # the last code is no data

_Packed = tuple[Array, Array | None]


def read_chunks(
    tasks: Tasks,
    size: int,
    shape: tuple[int, int],
    parts: Parts,
    _: Progress,
    *,
    is_asked: bool = True,
) -> tuple[Any, Findings]:
    """With its first two arguments given, a `PartReader`."""
    cutting = Cutting((shape[0] + 2, shape[1] + 2), size)
    if (count := cutting.down * cutting.across) > MOST_CHUNKS:
        raise LimitError(
            f"{shape[0]:,} × {shape[1]:,} cells would make {count:,} chunks, and the limit is "
            f"{MOST_CHUNKS:,}. Give a larger --chunk-size, or take a part with --clip."
        )
    z = Field(cutting, tasks, {}, np.float32(np.nan))
    numbers = defaultdict(list)
    for number, part in parts.items():
        for chunk in {c for where in part.placed.rectangles() for c in cutting.covering(*where)}:
            numbers[chunk].append(number)
    if not is_asked:
        _refuse_the_hopeless(len(numbers) * size**2, size)

    def read(markers: dict[int, tuple[int, ...]], chunks: Any) -> Pieces:
        told = {n: part._replace(markers=markers.get(n, ())) for n, part in parts.items()}
        calls = ((chunk, _reading(chunk, {n: told[n] for n in numbers[chunk]})) for chunk in chunks)
        return {chunk: tasks.keep(call) for chunk, call in calls}

    # Whether a sentinel means no data depends on its whole tile, so a first reading only counts.
    kept = read({}, sorted(numbers))
    reports = fetch(z, items(kept, slice(1, None)))
    census = _total(reports).census
    markers = {number: markers_in(census[number], part.encoding) for number, part in parts.items()}
    again = read(markers, [c for c in sorted(kept) if any(markers[n] for n in numbers[c])])
    kept, reports = kept | again, reports | fetch(z, items(again, slice(1, None)))

    z = z.like(
        {}, np.result_type(z.dtype, *{dtype for _, dtype, _ in reports.values()}).type(np.nan)
    )
    _hold(z, kept, {chunk: has_data for chunk, (has_data, *_) in reports.items()})
    if z.chunks:
        z.fill_halos()
        _change(z, lambda _, heights: heights)
    return z, _total(reports)


def _refuse_the_hopeless(cells: int, size: int) -> None:
    """Reading it all, to learn how much of it has data, might take days."""
    needed, available = JOIN_BYTES_PER_CELL * cells, available_memory()
    if needed * _LEAST_LIKELY_SHARE > available:
        raise LimitError(
            f"The DEM covers about {cells:,} cells. Even in chunks that needs {amount(needed)} of "
            f"memory, but {amount(available)} is available. Take a part with --clip, or use "
            f"--units. If nearly all of it is no data, give --chunk-size {size}."
        )


def _total(reports: dict[Chunk, Any]) -> Findings:
    total = Findings()
    for *_, found in reports.values():
        total.add(found)
    return total


def _reading(chunk: Chunk, parts: Parts) -> Lazy:
    """What no worker can open is read here, and travels with the task."""
    for number, part in parts.items():
        row, col = part.placed.row - chunk.top + 1, part.placed.col - chunk.left + 1
        tile = replace(part.placed.tile, files=(), crs=None, patches=None)
        parts[number] = part._replace(placed=part.placed._replace(tile=tile, row=row, col=col))
    if all(part.placed.tile.is_in_file for part in parts.values()):
        return Lazy(_read, chunk, parts)
    (codes, table), *report = _read(chunk, parts)
    return Lazy(lambda own: ((own, table), *report), sent(codes))


def _read(chunk: Chunk, parts: Parts) -> tuple[_Packed, bool, Any, Findings]:
    own, found = read_parts(
        (chunk.bottom - chunk.top, chunk.right - chunk.left), parts, most_threads=1
    )
    z = np.full(chunk.shape, np.nan, own.dtype)
    z[chunk.own] = own[1:-1, 1:-1]
    return *_packed(z), z.dtype, found


def _packed(z: Array) -> tuple[_Packed, bool]:
    """Whole metres and decimals take two bytes a cell, with no loss. Also whether it has data."""
    low, high = float(np.fmin.reduce(z, axis=None)), float(np.fmax.reduce(z, axis=None))
    if low != low:
        return (np.zeros((0, 0), np.uint16), np.full(1, np.nan, z.dtype)), False
    for steps in (1, 10, 100):
        if (high - low) * steps < _LEVELS - 2:
            first = round(low * steps)
            table = np.append(np.arange(first, round(high * steps) + 1) / steps, np.nan).astype(
                z.dtype
            )
            codes = np.empty(z.shape, np.uint16)
            if encode(z.ravel(), table, first, float(steps), codes.ravel()):
                return (codes, table), True
    return (z, None), True


def _unpacked(table: Array | None, dtype: Any, codes: Array) -> Array:
    return codes.astype(dtype, copy=False) if table is None else decoded(table.astype(dtype), codes)


def _hold(z: Field, kept: Pieces, has_data: dict[Chunk, bool]) -> None:
    codes, tables = (items(items(kept, 0), at) for at in range(2))
    others = {chunk: piece for chunk, piece in z.chunks.items() if chunk not in kept}
    own = {c: CellByCell(_unpacked, tables[c], z.dtype, codes[c]) for c in kept if has_data[c]}
    z.chunks = others | own


def _change(z: Field, function: Callable[..., Array], *arguments: Any, only: Any = None) -> None:
    kept = z.keep(lambda *given: _packed(function(*given)), z, *arguments, only=only)
    _hold(z, kept, fetch(z, items(kept, 1)))


@erase.in_chunks
def _erase(z: Field, where: Callable[[Array, int, int], Array]) -> None:
    _change(z, lambda c, all: np.where(where(all, c.rows.start, c.cols.start), np.nan, all))


@take_out.in_chunks
def _take_out(z: Field, cells: Runs) -> Array:
    """The heights are not kept, since only a raster that is written whole needs them."""
    own = PerChunk(lambda chunk: _within(cells, chunk))
    only = [chunk for chunk in z.chunks if len(own.part(chunk).start)]
    _change(z, lambda _, heights, runs: np.where(runs.mask(), np.nan, heights), own, only=only)
    return np.array([z.fill])


def _within(runs: Runs, chunk: Chunk) -> Runs:
    """Of runs that never pass from one row to the next."""
    width, cols = chunk.grid_shape[1], chunk.cols
    span = slice(*np.searchsorted(runs.start, [chunk.rows.start * width, chunk.rows.stop * width]))
    row = runs.start[span] // width
    start, stop = (
        (ends[span] - row * width).clip(cols.start, cols.stop) - cols.start
        for ends in (runs.start, runs.stop)
    )
    first = (row - chunk.rows.start) * chunk.shape[1]
    return Runs(chunk.shape, first + start, first + stop).only(start < stop)


@runs_where.in_chunks
def _runs_where(z: Field, test: Callable[[Array], Array]) -> Runs:
    def own(chunk: Chunk, heights: Array) -> tuple[Array, Array]:
        runs = Runs.of(test(heights) & chunk.is_own)
        return chunk.to_grid(runs.start), chunk.to_grid(runs.stop)

    start, stop = z.columns(own, z)
    return Runs.joined(start, stop, z.shape)
