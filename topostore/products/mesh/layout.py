"""The shapes of a mesh. Coordinates are in the terrain's CRS, and an id is a position plus one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS
from shapely.geometry.base import BaseGeometry

from topostore.kernels.compiled import Array
from topostore.products.mesh.sizes import Sizes


@dataclass(frozen=True)
class Elements:
    area: Array
    x: Array
    """With `y`, the computation point: the element is the ground nearest to it."""
    y: Array
    z: Array
    """The height of the cell under the computation point."""
    z_min: Array
    z_mean: Array
    z_max: Array
    pairs: Array
    """The ids of each two elements that share a side, both ways round and sorted."""
    geom: Array

    def __len__(self) -> int:
        return len(self.geom)

    @cached_property
    def offsets(self) -> Array:
        """Where each element's rows of `pairs` begin, and where the last ends."""
        return np.searchsorted(self.pairs[:, 0], np.arange(len(self) + 1), side="right")

    @property
    def neighbours(self) -> list[Array]:
        return np.split(self.pairs[:, 1], self.offsets[1:-1])

    @property
    def measures(self) -> dict[str, Array]:
        names = ("area", "x", "y", "z", "z_min", "z_mean", "z_max")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Breaklines:
    kind: Array
    """outline, ridge or thalweg."""
    length: Array
    tolerance: Array
    """Metres by which each may leave the line that it stands for."""
    geom: Array

    def __len__(self) -> int:
        return len(self.geom)


@dataclass(frozen=True)
class MeshLayout:
    """All that a mesh's files are written from."""

    elements: Elements
    breaklines: Breaklines
    sizes: Sizes
    followed: float
    """The part of the ridge and thalweg breaklines' length that lies on element edges."""
    outline: BaseGeometry
    crs: CRS | None
    cell_size: float
    """The diagonal of a DEM cell in the CRS."""
