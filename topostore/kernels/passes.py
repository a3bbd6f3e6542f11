"""The passes over every cell, which a grid in chunks runs in its own way.

All else that extraction does is on short lists of cells, and reads a grid by `take` alone. So it is
the same code for a grid in memory and for one in chunks.
"""

from collections.abc import Callable, Iterator
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_CELLS_PER_STRIP = 1 << 20


class CellPass(Generic[_Arguments, _Result]):
    """Decorates a function whose first argument is an array of all cells, or holds one."""

    def __init__(self, whole: Callable[_Arguments, _Result]) -> None:
        self._whole = self._chunked = whole
        update_wrapper(self, whole, updated=())

    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        run = self._chunked if is_chunked(arguments[0]) else self._whole
        return run(*arguments, **keywords)

    def in_chunks(self, chunked: _Function) -> _Function:
        """Decorates what takes its place for chunks."""
        self._chunked = chunked
        return chunked


def is_chunked(cells: Any) -> bool:
    """Of an array, a grid, a flow or faces."""
    held = (getattr(cells, name, None) for name in ("z", "direction", "split"))
    return any(hasattr(array, "chunks") for array in (cells, *held))


@CellPass
def select(
    values: NDArray[Any], test: Callable[[NDArray[Any]], NDArray[Any]]
) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """The cells, in order, whose values pass a test that no data fails; and those values."""
    cells = np.flatnonzero(test(values))
    return cells, values.take(cells)


@CellPass
def blocks(*grids: NDArray[Any]) -> Iterator[tuple[int, int, list[NDArray[Any]]]]:
    """The cells inside the frame, as blocks, each with its first row and column from 0."""
    yield 0, 0, [values[1:-1, 1:-1] for values in grids]


@CellPass
def from_blocks(
    values: NDArray[Any], function: Callable[[int, int, NDArray[Any]], NDArray[np.float64]]
) -> NDArray[np.float64]:
    """The grid, 0 in its frame, that `function` makes in this process from each of `blocks`."""
    return np.pad(function(0, 0, values[1:-1, 1:-1]), 1)


@CellPass
def mapped(values: NDArray[Any], function: Callable[[NDArray[Any]], NDArray[Any]]) -> NDArray[Any]:
    """`function` looks at each cell alone."""
    return function(values)


@CellPass
def marked(
    like: NDArray[Any], cells: NDArray[Any], values: Any, others: np.generic
) -> NDArray[Any]:
    """A grid of the shape of `like` with `values` in a few cells."""
    grid = np.full(like.shape, others)
    grid.put(cells, values)
    return grid


@CellPass
def over_strips(values: NDArray[Any], function: Callable[[NDArray[Any]], _Result]) -> list[_Result]:
    """The results for rectangles that hold each cell with data once."""
    rows = max(1, _CELLS_PER_STRIP // values.shape[1])
    return [function(values[top : top + rows]) for top in range(0, len(values), rows)]


def count_cells(values: NDArray[Any], test: Callable[[NDArray[Any]], NDArray[Any]]) -> int:
    """`test` fails on no data."""
    return sum(over_strips(values, lambda strip: int(np.count_nonzero(test(strip)))))


@CellPass
def erase(z: NDArray[Any], where: Callable[[NDArray[Any], int, int], NDArray[Any]]) -> None:
    """Set heights to NaN. `where` gets a window of them, with its first row and column."""
    np.copyto(z, np.nan, where=where(z, 0, 0))
