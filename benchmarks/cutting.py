"""Cutting a DEM into units, and what the uncut DEM says of each cell."""

from collections import Counter

import numpy as np
import shapely
from pyogrio import raw
from rasterio.features import shapes
from scipy import ndimage

from topostore.extraction.drainage import drain
from topostore.kernels.flow import accumulate, label_upstream


def client_in_process():
    """One worker, which needs no time to start."""
    import dask
    from distributed import Client

    # Its watch on itself would take a tenth of this process's time.
    unwatched = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.admin.tick.interval": "1s",
    }
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": 0}
    with dask.config.set(unwatched):
        return Client(processes=False, set_as_default=False, **loopback, **size)


def write_units(path, polygons, crs):
    """`polygons` holds pairs of a value of the field `code` and its shape."""
    codes, geometries = zip(*polygons, strict=True)
    raw.write(
        path,
        shapely.to_wkb(geometries),
        [np.array(codes, object if isinstance(codes[0], str) else None)],
        ["code"],
        geometry_type="Unknown",
        crs=crs and crs.to_wkt(),
    )
    return path


class Uncut:
    """The routing of a whole grid. Cells are flat indices of the framed grid."""

    def __init__(self, grid):
        self.grid, self.drainage = grid, drain(grid)
        self.flow = self.drainage.flow
        self.area = np.nan_to_num(accumulate(self.flow, grid.weight) * grid.unit_area)
        self.area[np.isnan(grid.z)] = 0

    def streams(self, share, count, seed):
        """Cells drawn from those that drain at least `share` of the largest basin."""
        cells = np.flatnonzero(self.area >= share * self.area.max())
        return np.random.default_rng(seed).choice(cells, min(count, len(cells)), replace=False)

    def even_mouths(self, count):
        """Cells that part the rivers into reaches with about 1 / `count` of the area each."""
        share = self.grid.area / count
        cells = np.flatnonzero(self.area >= share / 2)
        cells = cells[np.argsort(self.area.ravel()[cells], kind="stable")]
        mouths, cut_off = [], Counter()
        for cell, below in zip(cells.tolist(), self.flow.receivers(cells).tolist(), strict=True):
            area = self.area.flat[cell]
            if area - cut_off[cell] >= (share / 2 if below < 0 else share):
                mouths.append(cell)
                cut_off[cell] = area
            cut_off[below] += cut_off[cell]
        return mouths

    def tiles(self, across):
        """Rectangles, which pay no heed to divides."""
        row, column = (np.arange(size) * across // size for size in self.grid.shape)
        labels = (row[:, None] * across + column).astype(np.int32)
        return self.polygons(np.where(np.isnan(self.grid.heights), np.int32(-1), labels))

    def point(self, cell):
        return shapely.Point(self.grid.xy(*divmod(int(cell), self.grid.z.shape[1])))

    def basin(self, cell):
        return dict(self.units([cell]))[1]

    def units(self, mouths, error=0):
        """What drains to each mouth before any other, coded from 1; the rest has the code 0.

        The borders wander by `error` cells, as a standard deviation, like those drawn from a map.
        """
        labels = label_upstream(self.flow, np.array(mouths), np.arange(1, len(mouths) + 1), 0)
        labels = labels[1:-1, 1:-1]
        if error:
            noise = np.random.default_rng(0).standard_normal((2, *labels.shape))
            noise = ndimage.gaussian_filter(noise, (0, 4 * error, 4 * error))
            places = np.indices(labels.shape) + noise * error / noise.std()
            moved = ndimage.map_coordinates(labels, places, order=0, mode="nearest")
            labels = np.where((labels < 0) | (moved < 0), labels, moved)
        return self.polygons(labels)

    def polygons(self, labels):
        parts = {}
        for shape, code in shapes(labels, labels >= 0, transform=self.grid.transform):
            parts.setdefault(int(code), []).append(shapely.geometry.shape(shape))
        return [(code, shapely.MultiPolygon(parts[code])) for code in sorted(parts)]
