"""Values that follow the stored directions, exactly, with one window in memory at a time.

Each window reports the steps that cross its rim. Those steps make a small forest, on which the
same kernel runs as on the cells, and each window then finishes with the answer (Barnes 2017).
Only the windows that the asked ones depend on are read. A cell's key is row × width + column.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from topostore.extraction.tiles import DIRECTION_CODES, DIRECTION_NODATA
from topostore.kernels.compiled import Array
from topostore.kernels.folds import FIRST, GREATEST, gather, inherit
from topostore.kernels.lattice import COL_STEP, CULVERT, NONE, ROW_STEP
from topostore.products.grids.cuts import Cut
from topostore.store.reading.by_window import Window, culvert_ends
from topostore.store.reading.queries import Reader
from topostore.store.reading.rasters import read_window

_STEPS = np.zeros((2, 256), np.int64)  # down and across, by code
_STEPS[:, DIRECTION_CODES[:CULVERT]] = ROW_STEP, COL_STEP


class Crossings(NamedTuple):
    """Steps from one window into another."""

    source: Array
    target: Array
    """Keys."""
    cell: Array
    """Whichever of the two is in the window at hand, as its index there."""


class Piece(NamedTuple):
    """The forest of one window's cells."""

    window: Window
    has_data: Array
    below: Array
    entering: Crossings
    leaving: Crossings

    def onward(self) -> Array:
        """For each step that enters, the source of the one by which its water leaves; or `NONE`."""
        exits = np.full((len(self.below), 1), np.nan)
        exits[self.leaving.cell, 0] = self.leaving.source
        inherit(self.below, exits, FIRST, self.entering.cell)
        return np.nan_to_num(exits[self.entering.cell, 0], nan=NONE).astype(np.int64)


class _Report(NamedTuple):
    entering: Crossings
    leaving: Crossings
    onward: Array
    values: Array


class _Forest:
    """The crossings that some windows reported, in order of source."""

    def __init__(self, reports: list[_Report]) -> None:
        steps = [one for report in reports for one in (report.entering, report.leaving)]
        sources, targets, _ = map(np.concatenate, zip(*steps, strict=True))
        self.source, first = np.unique(sources, return_index=True)
        self.target, self.below = targets[first], np.full(len(first), NONE, np.int64)
        for report in reports:
            onward = np.where(report.onward == NONE, NONE, self.nodes(report.onward))
            self.below[self.nodes(report.entering.source)] = onward

    def nodes(self, sources: Array) -> Array:
        return np.searchsorted(self.source, sources)


class Routes:
    """Its methods give a function, which finishes any one of the `asked` windows."""

    def __init__(self, reader: Reader, cut: Cut, asked: list[int]) -> None:
        self.reader, self.cut, self.asked = reader, cut, asked
        self.culverts = culvert_ends(reader, flowing=True)

    def inherited(self, own: Callable[[Piece], Array], rule: int) -> Callable[[int], Array]:
        """Each cell's `own` values, on a last axis, joined by `rule` to those on its way down."""

        def start(piece: Piece) -> Array:
            return np.array(own(piece), np.float64, order="C").reshape(len(piece.below), -1)

        def report(piece: Piece) -> _Report:
            values, cells, onward = start(piece), piece.entering.cell, piece.onward()
            inherit(piece.below, values, rule, cells)
            if rule == FIRST:  # what lies further down cannot matter
                onward[~np.isnan(values[cells]).any(axis=1)] = NONE
            return _Report(piece.entering, piece.leaving, onward, values[cells])

        forest, reports = self._explore(report, upstream=False)
        at_targets = np.full((len(forest.below), reports[0].values.shape[1]), np.nan)
        for one in reports:
            at_targets[forest.nodes(one.entering.source)] = one.values
        inherit(forest.below, at_targets, rule, np.arange(len(at_targets)))

        def finish(number: int) -> Array:
            piece = self._piece(number)
            count, beyond = len(piece.below), at_targets[forest.nodes(piece.leaving.source)]
            values = np.vstack((start(piece), beyond))
            below = np.append(piece.below, np.full(len(beyond), NONE))
            below[piece.leaving.cell] = np.arange(count, len(below))
            inherit(below, values, rule, np.flatnonzero(piece.has_data))
            values[:count][~piece.has_data.ravel()] = np.nan
            return values[:count].reshape(*piece.window.shape, -1)

        return finish

    def gathered(self, own: Callable[[Piece], Array]) -> Callable[[int], Array]:
        """Each cell's `own` amount, plus those of all the cells that drain through it."""

        def report(piece: Piece) -> _Report:
            totals = gather(piece.below, own(piece).ravel())[piece.leaving.cell]
            return _Report(piece.entering, piece.leaving, piece.onward(), totals)

        forest, reports = self._explore(report, upstream=True)
        carried = np.zeros(len(forest.below))
        for one in reports:
            carried[forest.nodes(one.leaving.source)] = one.values
        carried = gather(forest.below, carried)

        def finish(number: int) -> Array:
            piece = self._piece(number)
            amounts = own(piece).flatten()
            np.add.at(amounts, piece.entering.cell, carried[forest.nodes(piece.entering.source)])
            totals = gather(piece.below, amounts).reshape(piece.window.shape)
            return np.where(piece.has_data, totals, np.nan)

        return finish

    def _explore(
        self, report: Callable[[Piece], _Report], *, upstream: bool
    ) -> tuple[_Forest, list[_Report]]:
        """The asked windows' reports, and those of all that their water comes from, or goes to."""
        reports: dict[int, _Report] = {}
        missing = self.asked
        while True:
            reports |= {number: report(self._piece(number)) for number in missing}
            forest = _Forest(list(reports.values()))
            sources, targets = (
                self.cut.windows_of(*np.divmod(keys, self.reader.terrain.width))
                for keys in (forest.source, forest.target)
            )
            matters = np.isin(targets if upstream else sources, self.asked).astype(np.float64)
            if upstream:
                inherit(forest.below, matters.reshape(-1, 1), GREATEST, np.arange(len(matters)))
            else:
                matters = gather(forest.below, matters)
            needed = (sources if upstream else targets)[matters > 0]
            if not (missing := np.setdiff1d(needed, list(reports)).tolist()):
                return forest, list(reports.values())

    def _piece(self, number: int) -> Piece:
        window, terrain = self.cut.window(number), self.reader.terrain
        framed = window.grown(1)
        codes = read_window(self.reader.connection, terrain, "direction_tile", *framed)
        codes = np.ma.filled(codes, DIRECTION_NODATA)
        inner = codes[1:-1, 1:-1]
        offsets = (_STEPS[0] * window.shape[1] + _STEPS[1])[inner].ravel()
        below = np.where(offsets == 0, NONE, offsets + np.arange(len(offsets)))

        # Only a step from beside the rim, or a culvert, can cross it.
        is_near = np.ones(codes.shape, bool)
        is_near[2:-2, 2:-2] = False
        near = np.add(np.nonzero(is_near), [[framed.rows.start], [framed.columns.start]])
        steps = np.hstack((np.vstack((near, near + _STEPS[:, codes[is_near]])), self.culverts))
        sources, targets = steps[:2], steps[2:]
        starts_here, ends_here = window.holds(*sources), window.holds(*targets)
        moves = starts_here & (sources != targets).any(axis=0)
        below[window.flat(*sources[:, moves])] = np.where(
            ends_here[moves], window.flat(*targets[:, moves]), NONE
        )

        def crossings(chosen: Array, inside: Array) -> Crossings:
            keys = steps[::2, chosen] * terrain.width + steps[1::2, chosen]
            return Crossings(keys[0], keys[1], window.flat(*inside[:, chosen]))

        entering = crossings(ends_here > starts_here, targets)
        leaving = crossings(starts_here > ends_here, sources)
        return Piece(window, inner != DIRECTION_NODATA, below, entering, leaving)
