"""An array of all cells that is held in chunks, and the simplest passes over it."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from operator import getitem
from typing import Any

import numpy as np

from topostore.chunks.chunk import HALO, Chunk, Cutting
from topostore.chunks.tasks import Kept, Lazy, Tasks
from topostore.kernels import passes
from topostore.kernels.compiled import Array

Pieces = dict[Chunk, Lazy | Kept]


class PerChunk:
    """An argument of which each chunk's task gets its own part."""

    def __init__(self, part: Callable[[Chunk], Any]) -> None:
        self.part = part


class CellByCell(Lazy):
    """A call whose function looks at each cell of its last argument alone."""


class Field:
    """It has those methods of an array that extraction uses.

    Each piece gives the array of a chunk's window. A chunk with no piece is all `fill`.
    """

    def __init__(self, cutting: Cutting, tasks: Tasks, chunks: Pieces, fill: np.generic) -> None:
        self.cutting, self.tasks, self.chunks, self.fill = cutting, tasks, chunks, fill
        self.shape, self.size, self.dtype = cutting.shape, math.prod(cutting.shape), fill.dtype

    def part(self, chunk: Chunk) -> Lazy | Kept:
        return self.chunks.get(chunk) or Lazy(np.full, chunk.shape, self.fill)

    def like(self, chunks: Pieces, fill: np.generic | None = None) -> "Field":
        return Field(self.cutting, self.tasks, chunks, self.fill if fill is None else fill)

    def copy(self) -> "Field":
        return self.like(dict(self.chunks))

    def lazily(
        self, function: Callable[..., Any], *arguments: Any, only: Iterable[Chunk] | None = None
    ) -> Pieces:
        """`function(chunk, *arguments)` for each chunk that has a piece, or `only` for those."""
        return {chunk: _call(function, chunk, arguments) for chunk in self._chosen(only)}

    def keep(
        self, function: Callable[..., Any], *arguments: Any, only: Iterable[Chunk] | None = None
    ) -> Pieces:
        """As `lazily`, but worked out once."""
        calls = ((chunk, _call(function, chunk, arguments)) for chunk in self._chosen(only))
        return {chunk: self.tasks.keep(call) for chunk, call in calls}

    def each(
        self, function: Callable[..., Any], *arguments: Any, only: Iterable[Chunk] | None = None
    ) -> Iterator[tuple[Chunk, Any]]:
        """As `lazily`, but the results come here, in reading order."""
        chosen = self._chosen(only)
        calls = (_call(function, chunk, arguments) for chunk in chosen)
        return zip(chosen, self.tasks.results(calls, len(chosen)), strict=True)

    def columns(self, function: Callable[..., Any], *arguments: Any) -> list[Array]:
        """Each chunk gives a tuple of arrays, which are put end to end."""
        return joined(found for _, found in self.each(function, *arguments))

    def _chosen(self, only: Iterable[Chunk] | None) -> list[Chunk]:
        return sorted(self.chunks if only is None else only)

    def shared(self, cells: Array, *columns: Array, with_halo: bool = False) -> "Shares":
        places = self.cutting.holders(cells) if with_halo else self.cutting.owners(cells)
        return Shares(places, cells, columns)

    def take(self, cells: Any) -> Array:
        cells = np.asarray(cells)
        values, shares = np.full(cells.size, self.fill), self.shared(cells.ravel())
        only = shares.places.keys() & self.chunks.keys()
        wanted = PerChunk(lambda chunk: _taken(self.chunks[chunk], *shares.part(chunk)))
        for chunk, found in self.each(_itself, wanted, only=only):
            values[shares.places[chunk]] = found
        return values.reshape(cells.shape)

    def put(self, cells: Array, values: Any) -> None:
        values = np.broadcast_to(np.asarray(values, self.dtype), cells.shape)
        shares = self.shared(cells, values, with_halo=True)
        self.chunks = self.chunks | self.lazily(_put, self, shares, only=shares.places)

    def fill_halos(self) -> None:
        """Give each chunk the values that its neighbours have in their own cells."""
        self.put(*self.columns(_rim, self, self.fill))


class Shares(PerChunk):
    """Cells with some columns of values. A chunk gets those that it holds, as local cells."""

    def __init__(self, places: dict[Chunk, Array], cells: Array, columns: Iterable[Array]) -> None:
        def part(chunk: Chunk) -> tuple[Array, ...]:
            at = places.get(chunk, slice(0, 0))
            return chunk.to_local(cells[at]), *(column[at] for column in columns)

        super().__init__(part)
        self.places = places


def by_rows(*arrays: Array) -> PerChunk:
    """Arrays that have a value for each row of the grid."""
    return PerChunk(lambda chunk: [values[chunk.rows] for values in arrays])


def items(pieces: Pieces, index: Any) -> Pieces:
    """One item of each of some results."""
    return {chunk: Lazy(getitem, piece, index) for chunk, piece in pieces.items()}


def fetch(field: Field, pieces: Pieces) -> dict[Chunk, Any]:
    return dict(field.each(_itself, PerChunk(pieces.get), only=pieces))


def joined(parts: Iterable[Iterable[Array]]) -> list[Array]:
    """Column by column, so that only one is in memory twice."""
    columns = list(zip(*parts, strict=True))
    return [np.concatenate(columns.pop(0)) for _ in range(len(columns))]


def sent(values: Array) -> Lazy:
    """An array of this process, packed to travel with each task that needs it."""
    return Lazy(_inflated, zlib.compress(values.tobytes(), 1), values.dtype, values.shape)


def _inflated(data: bytes, dtype: Any, shape: tuple[int, ...]) -> Array:
    return np.frombuffer(zlib.decompress(data), dtype).reshape(shape).copy()


def _call(function: Callable[..., Any], chunk: Chunk, arguments: tuple[Any, ...]) -> Lazy:
    own = (one.part(chunk) if isinstance(one, Field | PerChunk) else one for one in arguments)
    return Lazy(function, chunk, *own)


def _itself(_: Chunk, value: Any) -> Any:
    return value


def _taken(piece: Lazy | Kept, cells: Array) -> Lazy:
    """Only these cells are worked out, where that can be done."""
    if isinstance(piece, CellByCell):
        *others, source = piece.arguments
        return Lazy(piece.function, *others, _taken(source, cells))
    return Lazy(np.take, piece, cells.astype(np.int32))


def _put(_: Chunk, values: Array, shares: tuple[Array, Array]) -> Array:
    values = values.copy()
    values.put(*shares)
    return values


def _rim(chunk: Chunk, values: Array, fill: np.generic) -> tuple[Array, Array]:
    cells = chunk.band(-HALO, 0)
    found = values.take(cells)
    has_data = (found == found) & (found != fill)
    return chunk.to_grid(cells[has_data]), found[has_data]


@passes.select.in_chunks
def select(values: Field, test: Callable[[Array], Array]) -> tuple[Array, Array]:
    if not values.chunks:
        return np.empty(0, np.intp), np.empty(0, values.dtype)
    cells, found = values.columns(_select, values, test)
    order = np.argsort(cells, kind="stable")
    return cells[order], found[order]


def _select(chunk: Chunk, values: Array, test: Callable[[Array], Array]) -> tuple[Array, Array]:
    cells = np.flatnonzero(test(values) & chunk.is_own)
    return chunk.to_grid(cells), values.take(cells)


@passes.blocks.in_chunks
def blocks(*fields: Field) -> Iterator[tuple[int, int, list[Array]]]:
    for chunk, block in fields[0].each(lambda chunk, *all: [a[chunk.own] for a in all], *fields):
        yield chunk.top - 1, chunk.left - 1, block


@passes.from_blocks.in_chunks
def from_blocks(values: Field, function: Callable[[int, int, Array], Array]) -> Field:
    pieces: Pieces = {}
    for chunk, (top, left, [block]) in zip(sorted(values.chunks), blocks(values), strict=True):
        window = np.zeros(chunk.shape)
        window[chunk.own] = function(top, left, block)
        pieces[chunk] = sent(window)
    return values.like(pieces, np.float64(0))


@passes.mapped.in_chunks
def mapped(values: Field, function: Callable[[Array], Array]) -> Field:
    pieces: Pieces = {chunk: CellByCell(function, piece) for chunk, piece in values.chunks.items()}
    return values.like(pieces, function(np.array([values.fill]))[0])


@passes.marked.in_chunks
def marked(like: Field, cells: Array, values: Any, others: np.generic) -> Field:
    field = like.like({}, others)
    field.put(cells, values)
    return field


@passes.over_strips.in_chunks
def over_strips(values: Field, function: Callable[[Array], Any]) -> list[Any]:
    return [found for _, found in values.each(lambda chunk, all: function(all[chunk.own]), values)]
