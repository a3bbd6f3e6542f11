"""Reading the tiles of a layout into one framed array of metres."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topostore.errors import InputError
from topostore.grid.encoding import Encoding
from topostore.grid.isolation import mask_isolated
from topostore.grid.layout import Layout, Placed
from topostore.grid.memory import available_memory
from topostore.grid.nodata import (
    ABSURD,
    Census,
    markers_in,
    mask_absurd,
    mask_markers,
    take_census,
    undeclared_note,
)
from topostore.grid.resampling import Samples, interpolated
from topostore.grid.source_raster import Window, mostly_overlap, strips
from topostore.grid.workers import side_by_side
from topostore.kernels.passes import count_cells, mapped
from topostore.progress import Progress, report_count, silent

Heights = NDArray[np.floating]

# Metres. Copies of one DEM in two formats differ by less.
ROUNDING = 0.011
# Progress is reported in tenths, for at least this many tiles.
MANY_TILES = 20
# The address space that a thread takes for its stack and its heap.
_THREAD_BYTES = 150_000_000


class Part(NamedTuple):
    """What one tile gives to the mosaic."""

    placed: Placed
    encoding: Encoding
    nodata: float | None
    """What the user said means no data."""
    guess: bool
    """Whether to look for values that mean no data although nobody says so."""
    markers: tuple[int, ...] | None = None
    """Which sentinels do, if that is not to be judged from what is read."""


@dataclass
class Findings:
    """What reading has noticed. Those of several windows add up. Parts go by their numbers."""

    undeclared: Counter[float] = field(default_factory=Counter)
    census: defaultdict[int, Census] = field(default_factory=lambda: defaultdict(Counter))
    cells: Counter[int] = field(default_factory=Counter)
    shared: Counter[int] = field(default_factory=Counter)
    """How many of each part's cells an earlier one has too."""
    conflicts: Counter[int] = field(default_factory=Counter)
    worst: Counter[int] = field(default_factory=Counter)
    """The largest difference, m."""

    def add(self, other: "Findings") -> None:
        for name in ("undeclared", "cells", "shared", "conflicts"):
            getattr(self, name).update(getattr(other, name))
        self.worst |= other.worst
        for number, census in other.census.items():
            self.census[number].update(census)


Parts = dict[int, Part]
PartReader = Callable[[tuple[int, int], Parts, Progress], tuple[Heights, Findings]]


def read_heights(
    layout: Layout,
    encodings: list[Encoding],
    nodata: float | None,
    cell_size: float,
    notes: list[str],
    progress: Progress,
    reader: PartReader | None = None,
) -> Heights:
    """Float32 if that holds every height exactly. Where tiles overlap, the first with data wins."""
    guess = (nodata is None or not math.isnan(nodata)) and not layout.tiles[0].tile.is_settled
    parts = {
        number: Part(placed, encoding, nodata, guess)
        for number, (placed, encoding) in enumerate(zip(layout.tiles, encodings, strict=True))
        if _overlap(placed, layout.shape)
    }
    z, found = (reader or read_parts)(layout.shape, parts, progress)
    _refuse_rivals(parts, found)
    encoding, may_have_walls = encodings[min(parts, default=0)], layout.name == "array"
    if guess and (isolated := mask_isolated(z, encoding, cell_size, notes, may_have_walls)):
        found.undeclared.update(isolated)
        z = narrowed(z)
    if found.undeclared:
        notes.append(undeclared_note(found.undeclared))
    if conflicts := +found.conflicts:
        notes.append(
            f"Tiles overlap and disagree in {conflicts.total():,} cells, as "
            f"{parts[min(conflicts)].placed.tile.name} does; the first tile is used."
        )
    return z


def read_parts(
    shape: tuple[int, int], parts: Parts, progress: Progress = silent, most_threads: int = 32
) -> tuple[Heights, Findings]:
    """The framed heights of a window of this shape, from whose corner the parts are placed."""
    windows = {n: window for n, part in parts.items() if (window := _overlap(part.placed, shape))}
    sizes = (math.prod(span.stop - span.start for span in window) for window in windows.values())
    room = available_memory() - 12 * math.prod(shape)
    threads = min(room // (32 * max(sizes, default=0) + _THREAD_BYTES), most_threads)
    z, found, count = None, Findings(), len(windows)
    with side_by_side(lambda n: _read_part(parts[n], windows[n]), list(windows), threads) as read:
        for at, (number, (framed, undeclared, census)) in enumerate(
            zip(windows, read, strict=True)
        ):
            is_tenth = count >= MANY_TILES and at % math.ceil(count / 10) == 0
            line = f"reading tile {at + 1:,} of {count:,}" * is_tenth
            if count > 1:
                report_count(progress, "reading tiles", at, count, line)
            heights = framed[1:-1, 1:-1]
            found.undeclared.update(undeclared)
            found.census[number] = census
            found.cells[number] = count_cells(heights, lambda strip: strip == strip)
            if z is None and heights.shape == shape:
                z = framed
                continue
            z = _framed(shape, framed.dtype) if z is None else z
            z = z.astype(np.result_type(z, framed), copy=False)
            _paste(heights, z[1:-1, 1:-1][windows[number]], found, number)
    return _framed(shape, np.float32) if z is None else z, found


def _refuse_rivals(parts: Parts, found: Findings) -> None:
    """The order of a folder's files is no one's choice, so it may not decide the heights."""
    numbers, placed = list(parts), [part.placed for part in parts.values()]
    boxes = np.array([(p.col, p.row, p.col + p.shape[1], p.row + p.shape[0]) for p in placed])
    for at, number in enumerate(numbers):
        if found.worst[number] <= ROUNDING:
            continue
        tile = placed[at].tile
        for other in np.flatnonzero(mostly_overlap(boxes[:at], tuple(boxes[at]))):
            rival, fewer = placed[other].tile, min(found.cells[number], found.cells[numbers[other]])
            if (
                2 * found.shared[number] > fewer
                and tile.found_in
                and tile.found_in == rival.found_in
            ):
                raise InputError(
                    f"{rival.name} and {tile.name} cover the same ground and differ by up to "
                    f"{found.worst[number]:.4g} m, so they are not tiles of one DEM. Name the "
                    "DEM's own files instead of their folder or archive; where those overlap, "
                    "the first is used."
                )


def _framed(shape: tuple[int, int], dtype: Any) -> Heights:
    return np.full((shape[0] + 2, shape[1] + 2), np.nan, dtype)


def _overlap(placed: Placed, shape: tuple[int, int]) -> Window | None:
    rows, cols = (
        slice(max(start, 0), min(start + length, limit))
        for start, length, limit in zip(placed[2:4], placed.shape, shape, strict=True)
    )
    return (rows, cols) if rows.start < rows.stop and cols.start < cols.stop else None


def _stored(span: slice, length: int, flipped: bool) -> slice:
    """The rows or columns of a tile, as it is stored, for those of the tile north up."""
    return slice(length - span.stop, length - span.start) if flipped else span


def _read_part(part: Part, window: Window) -> tuple[Heights, Counter[float], Census]:
    """Framed metres, the counts of undeclared nodata, and the census of sentinels."""
    placed, (rows, cols) = part.placed, window
    rows = slice(rows.start - placed.row, rows.stop - placed.row)
    cols = slice(cols.start - placed.col, cols.stop - placed.col)
    if (t := placed.off_grid) is None:
        return _read_tile(part, (rows, cols))
    down = Samples.of(rows, t.f, t.e, placed.tile.shape[0])
    across = Samples.of(cols, t.c, t.a, placed.tile.shape[1])
    z, found, census = _read_tile(part, (down.span, across.span))
    if part.guess:  # before interpolation blends a marker with the ground
        found += mask_isolated(z, part.encoding, 0, [])
    resampled = np.ascontiguousarray(interpolated(z[1:-1, 1:-1], down, across))
    return np.pad(resampled, 1, constant_values=np.nan), found, census


def _read_tile(part: Part, window: Window) -> tuple[Heights, Counter[float], Census]:
    (tile, turn, *_), encoding, nodata, guess, markers = part
    rows = _stored(window[0], tile.shape[0], turn.rows)
    cols = _stored(window[1], tile.shape[1], turn.cols)
    shape = rows.stop - rows.start, cols.stop - cols.start
    z = _framed(shape, np.float32 if encoding.fits_float32 else np.float64)
    declared = {v for v in (tile.nodata, *tile.more_nodata, nodata) if v is not None and v == v}
    unread = z[1:-1, 1:-1][turn.view]
    for strip in tile.read((rows, cols)):
        _copy_valid(strip, unread[: len(strip)], declared)
        unread = unread[len(strip) :]
    found = mask_absurd(z)
    census: Census = take_census(z) if guess else Counter()
    found += mask_markers(z, markers_in(census, encoding) if markers is None else markers)
    if any(abs(value) >= ABSURD for value in declared):  # declared, but in another rounding
        found = Counter({value: count for value, count in found.items() if abs(value) < ABSURD})
    encoding.decode(z)
    return narrowed(z), found, census


def _copy_valid(strip: NDArray[Any], target: Heights, nodata: set[float]) -> None:
    values = np.ma.getdata(strip)
    with np.errstate(over="ignore", invalid="ignore"):
        target[:] = values
        for hidden in (np.ma.getmask(strip), *(_matches(values, float(value)) for value in nodata)):
            if hidden.any():
                np.copyto(target, np.nan, where=hidden)


def _matches(values: NDArray[Any], nodata: float) -> NDArray[np.bool_]:
    """As in GDAL, -9999.9 also matches what it becomes on a way through float32."""
    if values.dtype.kind != "f" or nodata.is_integer() or math.isinf(nodata):
        return values == nodata
    return np.abs(values - nodata) <= abs(nodata) * np.finfo(np.float32).eps


def narrowed(z: Heights) -> Heights:
    if z.dtype == np.float64 and not count_cells(
        z, lambda s: (s.astype(np.float32) != s) & (s == s)
    ):
        return mapped(z, lambda heights: heights.astype(np.float32))
    return z


def _paste(part: Heights, target: Heights, found: Findings, number: int) -> None:
    """Fill the target's gaps, and note how the two differ."""
    for new, old in zip(strips(part), strips(target), strict=True):
        gaps = np.isnan(old)
        if not gaps.all():
            differences = np.abs(new - old)[~gaps & (new == new)]
            found.shared[number] += differences.size
            found.conflicts[number] += int(np.count_nonzero(differences))
            found.worst[number] = max(found.worst[number], differences.max(initial=0).item())
        np.copyto(old, new, where=gaps)
