"""What a raster comes to in each link's basin, summed window by window."""

from collections.abc import Iterator

import numpy as np

from topostore.errors import InputError
from topostore.kernels.compiled import Array
from topostore.kernels.forest import subtree_maxima, subtree_sums
from topostore.tables.columns import Lists, Table

MOST_CLASSES = 1000


class ValueSums:
    """Links count from 1, and `parent` is NONE at 0, which stands for the cells of no catchment."""

    def __init__(self, parent: Array) -> None:
        self.parent = parent
        self.area, self.total = np.zeros((2, len(parent)))
        self.least, self.greatest = np.full(len(parent), np.inf), np.full(len(parent), -np.inf)

    @property
    def covered_area(self) -> float:
        return float(self.area.sum())

    def add(self, links: Array, values: Array, areas: Array) -> None:
        """Count some cells that have a value."""
        np.add.at(self.area, links, areas)
        np.add.at(self.total, links, areas * values)
        np.minimum.at(self.least, links, values)
        np.maximum.at(self.greatest, links, values)

    def table(self) -> Table:
        """The rows of `attached_sum`, with the links' own ids."""
        area = subtree_sums(self.parent, self.area)
        links = np.flatnonzero(area[1:]) + 1
        return {
            "id": links,
            "local_area": self.area[links],
            "area": area[links],
            "local_total": self.total[links],
            "total": subtree_sums(self.parent, self.total)[links],
            "min": -subtree_maxima(self.parent, -self.least)[links],
            "max": subtree_maxima(self.parent, self.greatest)[links],
        }


class ClassSums:
    """As `ValueSums`, of the area of each class."""

    def __init__(self, parent: Array, name: str) -> None:
        self.parent, self.name, self.covered_area = parent, name, 0.0
        self._parts: dict[int, list[tuple[Array, Array]]] = {}

    @property
    def classes(self) -> list[int]:
        return sorted(self._parts)

    def add(self, links: Array, values: Array, areas: Array) -> None:
        pairs, pair_of = np.unique((values.astype(np.int64) << 32) + links, return_inverse=True)
        classes, starts = np.unique(pairs >> 32, return_index=True)
        if (count := len(self._parts.keys() | classes.tolist())) > MOST_CLASSES:
            raise InputError(
                f"{self.name} has {count:,} classes or more, and {MOST_CLASSES:,} are the most. "
                "Merge some, or leave out --classes if its values are amounts."
            )
        links, areas = (pairs & 0xFFFFFFFF).astype(np.int32), np.bincount(pair_of, areas)
        parts = zip(np.split(links, starts)[1:], np.split(areas, starts)[1:], strict=True)
        for one, part in zip(classes.tolist(), parts, strict=True):
            self._parts.setdefault(one, []).append(part)
        self.covered_area += float(areas.sum())

    def table(self) -> Table:
        local, counts = np.zeros(len(self.parent)), np.zeros(len(self.parent), np.int64)
        for _, own, links, _ in self._by_class():
            local += own
            counts[links] += 1
        ends = np.cumsum(counts)
        classes, areas, at = np.empty(ends[-1], np.int32), np.empty(ends[-1]), ends - counts
        for one, _, links, upstream in self._by_class():
            classes[at[links]], areas[at[links]] = one, upstream
            at[links] += 1
        links = np.flatnonzero(counts)
        offsets = np.append(0, ends[links])
        return {
            "id": links,
            "local_area": local[links],
            "area": subtree_sums(self.parent, local)[links],
            "classes": Lists(classes, offsets),
            "class_areas": Lists(areas, offsets),
        }

    def _by_class(self) -> Iterator[tuple[int, Array, Array, Array]]:
        """A class, its area in every catchment, the links whose basins have it, and how much."""
        for one in self.classes:
            links, areas = map(np.concatenate, zip(*self._parts[one], strict=True))
            own = np.bincount(links, areas, len(self.parent))
            upstream = subtree_sums(self.parent, own)
            links = np.flatnonzero(upstream[1:]) + 1
            yield one, own, links, upstream[links]
