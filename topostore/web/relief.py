"""Tiles of shaded relief. The work for one is bounded, whatever the terrain's size."""

import io
import math
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from PIL import Image, ImageColor
from scipy.ndimage import map_coordinates

from topostore.products.shading import TINTS, Slopes, brightness, exaggeration, slopes
from topostore.store.reading.overview import coarse_heights, sample_heights
from topostore.store.reading.queries import Reader
from topostore.store.reading.web import Place, transformed
from topostore.tables.overview import LEAST_CELLS, OVERVIEW_STEP, block_means

PIXELS = 256
_WORLD = 2 * math.pi * 6_378_137
_KNOTS = 17  # a side: the pixels that are projected exactly
_SAMPLED_TILES = 100


class Relief:
    """Keeps a coarse copy of one terrain's heights, which serves the wide views."""

    def __init__(self, reader: Reader, place: Place) -> None:
        self.terrain, self.place = reader.terrain, place
        cells = self.terrain.width * self.terrain.height
        needed = 2 ** math.ceil(math.log2(cells / LEAST_CELLS) / 2)
        self.kept_step = max(OVERVIEW_STEP, needed) if cells >= LEAST_CELLS else 1
        self.kept = {
            self.kept_step: coarse_heights(reader.connection, self.terrain, self.kept_step)
        }
        self.sample = sample_heights(reader.connection, self.terrain, _SAMPLED_TILES)
        self.scales: dict[int, float] = {}
        low, high = np.nanquantile(self.kept[self.kept_step], [0, 0.999])
        self.tinted = np.linspace(low, max(high, low + 1e-3), len(TINTS))

    def tile(self, reader: Reader, z: int, x: int, y: int) -> bytes:
        """A WebP image, which is clear where there is no data."""
        image = np.zeros((PIXELS, PIXELS, 4), np.uint8)
        pixel = _WORLD / 2**z / PIXELS
        xs = (x * PIXELS + np.arange(PIXELS) + 0.5) * pixel - _WORLD / 2
        ys = _WORLD / 2 - (y * PIXELS + np.arange(PIXELS) + 0.5) * pixel
        west, south, east, north = self.place.box
        across, down = (west <= xs) & (xs <= east), (south <= ys) & (ys <= north)
        if across.any() and down.any():
            cells = self._cells(reader, xs[across], ys[down])
            image[np.ix_(down, across)] = self._colours(reader, cells, self._step(pixel))
        file = io.BytesIO()
        Image.fromarray(image).save(file, "WEBP", quality=90, method=0)
        return file.getvalue()

    def _step(self, pixel: float) -> int:
        """The same for all tiles of a zoom, so that they show no seams."""
        t, (_, south, _, north) = self.terrain, self.place.box
        ground = pixel / math.cosh((south + north) / _WORLD * math.pi)
        cells = min(ground / math.sqrt(t.cell_width * t.cell_height), max(t.width, t.height))
        return int(2 ** max(math.floor(math.log2(cells) + 0.3), 0))

    def _cells(self, reader: Reader, xs: NDArray[Any], ys: NDArray[Any]) -> NDArray[Any]:
        """The rows and the columns of these pixels."""
        x, y = np.meshgrid(*(np.linspace(axis[0], axis[-1], _KNOTS) for axis in (xs, ys)))
        if plane := self.place.plane:
            x, y = x / plane[2] - plane[0], y / plane[3] - plane[1]
        else:
            knots = transformed(reader, shapely.points(x, y).ravel(), 3857, self.terrain.srid)
            x, y = shapely.get_coordinates(knots).T.reshape(2, _KNOTS, _KNOTS)
        columns, rows = ~Affine(*self.terrain.transform) @ (x, y)
        # Not matrix products, whose idle threads would spin for longer than the work takes.
        along = np.einsum("kij,xj->kix", [rows, columns], _weights(len(xs)))
        return np.asarray(np.einsum("yi,kix->kyx", _weights(len(ys)), along))

    def _colours(self, reader: Reader, cells: NDArray[Any], step: int) -> NDArray[Any]:
        t = self.terrain
        spans = [
            range(max(int(part.min()) - 2, 0), min(int(part.max()) + 3, -(-length // step)))
            for part, length in zip(cells / step, (t.height, t.width), strict=True)
        ]
        colours = np.zeros((*cells.shape[1:], 4))
        if not all(spans):
            return colours
        if step < self.kept_step:
            z = coarse_heights(reader.connection, t, step, *spans)
        else:
            z = self._whole(step)[np.ix_(*spans)]
        at = cells / step - 0.5 - np.array([[[span.start]] for span in spans])
        has_data = ~np.isnan(z)
        share, height, light = (
            map_coordinates(np.where(has_data, values, 0), at, np.float32, 1, "nearest")
            for values in (1, z, brightness(self._slopes(z, step), self._scale(step)))
        )
        is_shown = (share >= 0.5) & (cells >= 0).all(axis=0)
        is_shown &= (cells[0] <= t.height) & (cells[1] <= t.width)
        share = np.maximum(share, 1e-3)
        for band, tints in enumerate(zip(*map(ImageColor.getrgb, TINTS), strict=True)):
            colours[..., band] = np.interp(height / share, self.tinted, tints) * light / share
        colours[..., 3] = 255 * is_shown
        return colours

    def _whole(self, step: int) -> NDArray[Any]:
        if step not in self.kept:
            self.kept[step] = block_means(self._whole(step // 2), 2)
        return self.kept[step]

    def _slopes(self, z: NDArray[Any], step: int) -> Slopes:
        t = self.terrain
        a, b, _, d, e, _ = t.transform
        metres = Affine.scale(t.cell_width / math.hypot(a, d), t.cell_height / math.hypot(b, e))
        return slopes(z, ~(metres @ Affine(*t.transform) @ Affine.scale(step)))

    def _scale(self, step: int) -> float:
        if step not in self.scales:
            if step < self.kept_step:
                z = block_means(self.sample, min(step, 16))
                self.scales[step] = exaggeration(self._slopes(z, min(step, 16)))
            else:
                self.scales[step] = exaggeration(self._slopes(self._whole(step), step))
        return self.scales[step]


def _weights(count: int) -> NDArray[Any]:
    """A row for each pixel, which interpolates between the knots."""
    return np.maximum(1 - abs(np.linspace(0, _KNOTS - 1, count)[:, None] - np.arange(_KNOTS)), 0)
