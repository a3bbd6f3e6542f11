"""Reading the tiles of a layout into one framed array of metres."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topostore.errors import InputError
from topostore.grid.encoding import Encoding
from topostore.grid.isolation import mask_isolated
from topostore.grid.layout import Layout, Placed
from topostore.grid.memory import available_memory
from topostore.grid.nodata import ABSURD, mask_undeclared, undeclared_note
from topostore.grid.resampling import Samples, interpolated
from topostore.grid.source_raster import Window, mostly_overlap, strips
from topostore.grid.workers import side_by_side
from topostore.progress import Progress, report_count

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
    window: Window
    encoding: Encoding


def read_heights(
    layout: Layout,
    encodings: list[Encoding],
    nodata: float | None,
    cell_size: float,
    notes: list[str],
    progress: Progress,
) -> Heights:
    """Float32 if that holds every height exactly. Where tiles overlap, the first with data wins."""
    parts = [
        Part(placed, window, encoding)
        for placed, encoding in zip(layout.tiles, encodings, strict=True)
        if (window := _overlap(placed, layout.shape))
    ]
    if not parts:
        return _framed(layout.shape, np.float32)
    guess = (nodata is None or not math.isnan(nodata)) and not parts[0].placed.tile.is_settled
    mosaic, undeclared = _Mosaic(layout.shape, parts), Counter[float]()
    largest = max(math.prod(span.stop - span.start for span in part.window) for part in parts)
    room = available_memory() - 12 * math.prod(layout.shape)
    threads = min(room // (32 * largest + _THREAD_BYTES), 32)
    with side_by_side(lambda part: _read_part(part, nodata, guess), parts, threads) as results:
        for at, (heights, found) in enumerate(results):
            is_tenth = len(parts) >= MANY_TILES and at % math.ceil(len(parts) / 10) == 0
            line = f"reading tile {at + 1:,} of {len(parts):,}" * is_tenth
            if len(parts) > 1:
                report_count(progress, "reading tiles", at, len(parts), line)
            mosaic.add(at, heights)
            undeclared.update(found)
    z = mosaic.z
    if guess and (
        found := mask_isolated(z, parts[0].encoding, cell_size, notes, layout.name == "array")
    ):
        undeclared.update(found)
        z = _narrowed(z)
    if undeclared:
        notes.append(undeclared_note(undeclared))
    if mosaic.conflicts:
        notes.append(
            f"Tiles overlap and disagree in {mosaic.conflicts:,} cells, as {mosaic.overruled} "
            "does; the first tile is used."
        )
    return z


class _Mosaic:
    def __init__(self, shape: tuple[int, int], parts: list[Part]) -> None:
        self.shape, self.parts = shape, parts
        self.z: Heights = np.empty(0)
        self.conflicts, self.overruled = 0, ""
        self.cells: list[int] = []
        self.boxes = np.array([(p.col, p.row, p.col, p.row) for p, _, _ in parts])
        self.boxes[:, 2:] += [part.placed.shape[::-1] for part in parts]

    def add(self, at: int, framed: Heights) -> None:
        heights = framed[1:-1, 1:-1]
        self.cells.append(sum(int(np.count_nonzero(s == s)) for s in strips(heights)))
        if not at and heights.shape == self.shape:
            self.z = framed
            return
        if not at:
            self.z = _framed(self.shape, framed.dtype)
        self.z = self.z.astype(np.result_type(self.z, framed), copy=False)
        shared, conflicts, worst = _paste(heights, self.z[1:-1, 1:-1][self.parts[at].window])
        if worst > ROUNDING:
            self._refuse_a_rival(at, shared, worst)
        if conflicts:
            self.conflicts += conflicts
            self.overruled = self.overruled or self.parts[at].placed.tile.name

    def _refuse_a_rival(self, at: int, shared: int, worst: float) -> None:
        """The order of a folder's files is no one's choice, so it may not decide the heights."""
        tile = self.parts[at].placed.tile
        for other in np.flatnonzero(mostly_overlap(self.boxes[:at], tuple(self.boxes[at]))):
            rival = self.parts[other].placed.tile
            is_same_ground = 2 * shared > min(self.cells[at], self.cells[other])
            if is_same_ground and tile.found_in and tile.found_in == rival.found_in:
                raise InputError(
                    f"{rival.name} and {tile.name} cover the same ground and differ by up to "
                    f"{worst:.4g} m, so they are not tiles of one DEM. Name the DEM's own files "
                    "instead of their folder or archive; where those overlap, the first is used."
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


def _read_part(part: Part, nodata: float | None, guess: bool) -> tuple[Heights, Counter[float]]:
    """Framed metres, and the counts of undeclared nodata."""
    placed, (rows, cols), encoding = part
    rows = slice(rows.start - placed.row, rows.stop - placed.row)
    cols = slice(cols.start - placed.col, cols.stop - placed.col)
    if (t := placed.off_grid) is None:
        return _read_tile(placed, (rows, cols), encoding, nodata, guess)
    down = Samples.of(rows, t.f, t.e, placed.tile.shape[0])
    across = Samples.of(cols, t.c, t.a, placed.tile.shape[1])
    z, found = _read_tile(placed, (down.span, across.span), encoding, nodata, guess)
    if guess:  # before interpolation blends a marker with the ground
        found += mask_isolated(z, encoding, 0, [])
    resampled = np.ascontiguousarray(interpolated(z[1:-1, 1:-1], down, across))
    return np.pad(resampled, 1, constant_values=np.nan), found


def _read_tile(
    placed: Placed, window: Window, encoding: Encoding, nodata: float | None, guess: bool
) -> tuple[Heights, Counter[float]]:
    tile, turn = placed.tile, placed.turn
    rows = _stored(window[0], tile.shape[0], turn.rows)
    cols = _stored(window[1], tile.shape[1], turn.cols)
    shape = rows.stop - rows.start, cols.stop - cols.start
    z = _framed(shape, np.float32 if encoding.fits_float32 else np.float64)
    declared = {v for v in (tile.nodata, *tile.more_nodata, nodata) if v is not None and v == v}
    unread = z[1:-1, 1:-1][turn.view]
    for strip in tile.read((rows, cols)):
        _copy_valid(strip, unread[: len(strip)], declared)
        unread = unread[len(strip) :]
    found = mask_undeclared(z, encoding, guess)
    if any(abs(value) >= ABSURD for value in declared):  # declared, but in another rounding
        found = Counter({value: count for value, count in found.items() if abs(value) < ABSURD})
    encoding.decode(z)
    return _narrowed(z), found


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


def _narrowed(z: Heights) -> Heights:
    if z.dtype == np.float64 and not any(
        ((strip.astype(np.float32) != strip) & (strip == strip)).any() for strip in strips(z)
    ):
        return z.astype(np.float32)
    return z


def _paste(part: Heights, target: Heights) -> tuple[int, int, float]:
    """Fill the target's gaps.

    Returns how many cells both have, in how many they differ, and the largest difference.
    """
    shared, conflicts, worst = 0, 0, 0.0
    for new, old in zip(strips(part), strips(target), strict=True):
        gaps = np.isnan(old)
        if not gaps.all():
            differences = np.abs(new - old)[~gaps & (new == new)]
            shared += differences.size
            conflicts += int(np.count_nonzero(differences))
            worst = max(worst, float(differences.max(initial=0)))
        np.copyto(old, new, where=gaps)
    return shared, conflicts, worst
