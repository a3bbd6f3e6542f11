"""Where tiles lie in one north-up grid. Only headers are read here."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from affine import Affine
from pyproj import CRS

from topostore.crs import horizontal, is_angular, parse_crs, same_crs
from topostore.errors import InputError
from topostore.grid.source_raster import FARTHEST, SourceRaster, Window, bounds_of, corners_of
from topostore.options import ReadOptions

# How far, in cells, a tile's corners may lie off the common grid: headers round their numbers.
MISALIGNMENT = 0.05
ONE_GRID = "Name only those of one DEM, or give --resample to put them on the finest one's grid."


class Turn(NamedTuple):
    """What brings a raster north up and its longitudes within ±180°."""

    rows: bool
    cols: bool
    degrees: float = 0

    @classmethod
    def of(cls, t: Affine) -> "Turn":
        return cls(t.determinant > 0, False) if t.b or t.d else cls(t.e > 0, t.a < 0)

    @property
    def view(self) -> Window:
        return np.s_[:: -1 if self.rows else 1, :: -1 if self.cols else 1]

    def apply(self, t: Affine, shape: tuple[int, int]) -> Affine:
        if self.rows:
            t = t @ Affine(1, 0, 0, 0, -1, shape[0])
        if self.cols:
            t = t @ Affine(-1, 0, shape[1], 0, 1, 0)
        return Affine.translation(self.degrees, 0) @ t

    def undo(self, t: Affine, shape: tuple[int, int]) -> Affine:
        return self._replace(degrees=-self.degrees).apply(t, shape)


class Placed(NamedTuple):
    tile: SourceRaster
    turn: Turn
    row: int
    col: int
    shape: tuple[int, int]
    """The rows and columns of the layout that it covers."""
    off_grid: Affine | None = None
    """If it must be resampled: from its cells, north up, to the layout's, from `row` and `col`."""

    def rectangles(self) -> list[tuple[int, int, tuple[int, int]]]:
        """The row, column and shape of each part of the layout to which it may give data."""
        if self.tile.patches is None or self.off_grid or self.turn.rows or self.turn.cols:
            return [(self.row, self.col, self.shape)]
        return [(self.row + row, self.col + col, (h, w)) for row, col, h, w in self.tile.patches]


@dataclass(frozen=True)
class Layout:
    """A DEM's extent, north up. The CRS is the horizontal one."""

    name: str
    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    tiles: tuple[Placed, ...]
    notes: tuple[str, ...]

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return bounds_of(self.transform, self.shape)

    def within(self, window: Window) -> "Layout":
        rows, cols = window
        return replace(
            self,
            shape=(rows.stop - rows.start, cols.stop - cols.start),
            transform=self.transform @ Affine.translation(cols.start, rows.start),
            tiles=tuple(
                placed._replace(row=placed.row - rows.start, col=placed.col - cols.start)
                for placed in self.tiles
            ),
        )


def lay_out(name: str, tiles: list[SourceRaster], options: ReadOptions, notes: list[str]) -> Layout:
    notes = [*notes, *(note for tile in tiles for note in tile.notes)]
    # Tiles share a few CRS objects, and comparing two is slow.
    distinct = {id(tile.crs): tile.crs for tile in tiles}
    chosen = {key: _chosen_crs(crs, options, notes) for key, crs in distinct.items()}
    tiles = [replace(_checked(tile), crs=chosen[id(tile.crs)]) for tile in tiles]
    crs = _common_crs(tiles)
    turns = _turns(tiles, crs, notes)
    upright = [turn.apply(t.transform, t.shape) for t, turn in zip(tiles, turns, strict=True)]
    model = 0
    if options.resample:
        areas = np.abs([t.determinant for t in upright])
        model = int(np.argmax(areas < 1.0001 * areas.min()))
    placed = [
        _place(tile, turn, t, tiles[model], upright[model], options.resample)
        for tile, turn, t in zip(tiles, turns, upright, strict=True)
    ]
    top, left = min(p.row for p in placed), min(p.col for p in placed)
    placed = [p._replace(row=p.row - top, col=p.col - left) for p in placed]
    shape = max(p.row + p.shape[0] for p in placed), max(p.col + p.shape[1] for p in placed)
    t = upright[model] @ Affine.translation(left, top)
    if len(tiles) > 1:
        notes.append(f"{len(tiles):,} tiles are joined into one mosaic.")
    if resampled := sum(p.off_grid is not None for p in placed):
        notes.append(
            f"{resampled:,} of them {'is' if resampled == 1 else 'are'} resampled, bilinearly, "
            f"to the grid of {tiles[model].name}."
        )
    elif not (t.b or t.d):
        # The tiles' own numbers, so that their order leaves no rounding in the result.
        t = Affine(t.a, 0, min(u.c for u in upright), 0, t.e, max(u.f for u in upright))
    return Layout(name, shape, t, crs, tuple(placed), tuple(notes))


def _checked(tile: SourceRaster) -> SourceRaster:
    t = tile.transform
    if not all(map(math.isfinite, t[:6])) or abs(t.determinant) < FARTHEST**-2:
        raise InputError(f"The cells of {tile.name} have no size. Correct its georeferencing.")
    if not all(abs(side) < FARTHEST for side in tile.bounds):
        raise InputError(f"{tile.name} reaches beyond any map. Correct its georeferencing.")
    # Some formats turn an angle of 0 or 180° into a rotation term of 1e-16.
    if abs(t.b) < 1e-12 * abs(t.a) and abs(t.d) < 1e-12 * abs(t.e):
        return replace(tile, transform=Affine(t.a, 0, t.c, 0, t.e, t.f))
    return tile


def _chosen_crs(own: CRS | None, options: ReadOptions, notes: list[str]) -> CRS | None:
    crs = own
    if options.crs is not None:
        crs = parse_crs(options.crs)
        if own and not same_crs(crs, own):
            notes.append(f"--crs replaces the file's CRS, {own.name}; nothing is reprojected.")
        elif own and crs and len(crs.axis_info) < len(own.axis_info):
            crs = own  # the same map, and the file also knows the unit of its heights
    if crs and (crs.is_geocentric or len(crs.axis_info) < 2):
        raise InputError(f"{crs.name} is not the CRS of a map. Give the DEM's own with --crs.")
    return crs


def _common_crs(tiles: list[SourceRaster]) -> CRS | None:
    first = tiles[0]
    for tile in {id(tile.crs): tile for tile in tiles}.values():
        if tile.crs is not first.crs and not same_crs(tile.crs, first.crs):
            one, other = (t.crs.name if t.crs else "none" for t in (first, tile))
            raise InputError(
                f"The tiles differ in CRS: {first.name} has {one}, and {tile.name} has {other}. "
                "Reproject them with gdalwarp, or give --crs if they are really the same."
            )
    return horizontal(first.crs) if first.crs else None


def _turns(tiles: list[SourceRaster], crs: CRS | None, notes: list[str]) -> list[Turn]:
    turns = [Turn.of(tile.transform) for tile in tiles]
    if any(turn.rows or turn.cols for turn in turns):
        notes.append("The raster is stored south up or mirrored, and is turned north up.")
    if not in_degrees(crs):
        return turns
    ends = [(t.transform.c, t.transform.c + t.transform.a * t.shape[1]) for t in tiles]
    middle = np.mean(ends, axis=1)
    shift = np.where((middle > 180) & (middle <= 360), -360, 0)
    # Tiles on both sides of the 180th meridian join across it, not round the globe.
    eastward = np.where(middle < 0, 360, 0)
    if np.ptp(middle + eastward) < np.ptp(middle + shift) - 180:
        shift = eastward
    if shift.any():
        notes.append(f"Longitudes are shifted by {shift[shift != 0][0]:+}°.")
    return [turn._replace(degrees=int(by)) for turn, by in zip(turns, shift, strict=True)]


def in_degrees(crs: CRS | None) -> bool:
    if crs is None or not is_angular(crs):
        return False
    return math.isclose(crs.axis_info[0].unit_conversion_factor, math.radians(1))


def _place(
    tile: SourceRaster,
    turn: Turn,
    t: Affine,
    model: SourceRaster,
    reference: Affine,
    resample: bool,
) -> Placed:
    """Rows and columns are counted from the first cell of `model`."""
    corners, to_model = corners_of(tile.shape), ~reference @ t
    offsets = np.array([to_model @ corner for corner in corners]) - corners
    whole = offsets[0].round()
    drift, off = np.ptp(offsets, axis=0).max(), np.abs(offsets[0] - whole).max()
    if max(drift, off) <= MISALIGNMENT:
        return Placed(tile, turn, int(whole[1]), int(whole[0]), tile.shape)
    if to_model.b or to_model.d:
        raise InputError(
            f"{tile.name} is off the rotated grid of {model.name}. Put them on one with gdalwarp."
        )
    if resample:
        # It fills the cells whose centres it covers. One on a border goes to one tile only.
        left, top, right, bottom = (math.ceil(v - 0.501) for v in bounds_of(to_model, tile.shape))
        off_grid = Affine.translation(-left, -top) @ to_model
        return Placed(tile, turn, top, left, (bottom - top, right - left), off_grid)
    if drift > MISALIGNMENT:
        raise InputError(
            f"The tiles differ in cell size: {model.name} has {reference.a:.9g} × "
            f"{-reference.e:.9g}, and {tile.name} has {t.a:.9g} × {-t.e:.9g}. {ONE_GRID}"
        )
    raise InputError(f"{tile.name} lies {off:.2f} cells off the grid of {model.name}. {ONE_GRID}")


def looks_like_degrees(layout: Layout) -> bool:
    west, south, east, north = layout.bounds
    cell = math.sqrt(abs(layout.transform.determinant))
    rim = min(max(cell, 1), 5)
    if west < -180 - rim or east > 360 + rim or south < -90 - rim or north > 90 + rim:
        return False
    if abs(east - west - 360) <= 1.01 * cell and south < 0:  # all round the globe
        return True
    # Models and laboratory scans start at 0, 0, where the Earth has no land, or are centred on it.
    if min(abs(west), abs(east)) <= cell and min(abs(south), abs(north)) <= cell:
        return cell < 0.01
    if abs(west + east) <= 2 * cell and abs(south + north) <= 2 * cell:
        return cell < 0.3
    return cell < 1 or (cell <= 2.5 and (east < -cell or north < -cell))
