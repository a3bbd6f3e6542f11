"""Small stored terrains of every awkward kind, each with its drainage as plain dictionaries."""

from collections import defaultdict
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import shapely
from affine import Affine

from tests import brute_force
from tests.landscapes import UTM, placed, random_heights
from topostore.extraction.ground import prepare_ground
from topostore.grid import ReadOptions, grid_from_array

SHAPE = (13, 15)
_CORNER = Affine.translation(5e5, 5e6)

KINDS = {
    "every cell stored": {"seed": 0, "cells": 0},
    "smooth": {"seed": 1, "cells": 6},
    "ties and voids": {"seed": 2, "cells": 4},
    "nothing stored": {"seed": 3, "cells": 1000},
    "oblong cells": {"seed": 7, "cells": 9, "transform": placed(13, 10, 30)},
    "walls": {"seed": 5, "cells": 12, "holes": "barrier"},
    "culverts and sinks": {"seed": 4, "cells": 7, "structures": 6},
    "degrees": {"seed": 9, "cells": 5, "transform": Affine(0.1, 0, 200, 0, -0.1, 70), "crs": 4326},
    "south-up": {"seed": 11, "cells": 5, "transform": _CORNER @ Affine.scale(10, 10)},
    "rotated": {
        "seed": 13,
        "cells": 8,
        "transform": _CORNER @ Affine.rotation(-110) @ Affine.scale(7, -7),
    },
    "four tiles": {"seed": 17, "cells": 25, "margin": 57, "structures": 3},
}


class Drained:
    """Cells are framed (row, column), as in `brute_force`."""

    def __init__(self, terrain, grid, culverts=None, sinks=None, **lines):
        self.name, self.terrain, self.grid = terrain.name, terrain, grid
        self.drainage = prepare_ground(grid, None, culverts, sinks, **lines).drain()
        self.below = brute_force.receivers(self.drainage.flow)
        self.above = defaultdict(list)
        for cell, receiver in self.below.items():
            self.above[receiver].append(cell)

    def path(self, cell):
        return brute_force.path_from(self.below, cell)

    def basin(self, cell):
        cells = [cell]
        for reached in cells:
            cells += self.above[reached]
        return cells

    def area(self, cells):
        return sum(self.grid.cell_area[row] for row, _ in cells)

    def length(self, path):
        total = 0.0
        for (r0, c0), (r1, c1) in pairwise(path):
            middle = [(r0 + r1) // 2, (r0 + r1 + 1) // 2]
            width, height = self.grid.dx[middle].mean(), self.grid.dy[middle].mean()
            total += np.hypot((c1 - c0) * width, (r1 - r0) * height)
        return total

    def points(self, cells, down=0.5, across=0.5):
        rows, columns = np.transpose(cells)
        return shapely.points(*self.grid.transform @ (columns - 1 + across, rows - 1 + down))

    def on_grid(self, wkb):
        """A geometry with x as the framed column and y as the framed row."""

        def moved(xy):
            return np.round(np.column_stack(~self.grid.transform @ tuple(xy.T)) + 1, 5)

        return shapely.transform(shapely.from_wkb(wkb), moved)

    def cells(self, wkb):
        """The cells of a geometry's vertices, each once."""
        places = shapely.get_coordinates(self.on_grid(wkb)).astype(int).tolist()
        return list(dict.fromkeys((row, column) for column, row in places))

    def outlines(self, wkb, cells):
        """Whether the geometry is a valid MultiPolygon of just these cells."""
        shape, (rows, columns) = self.on_grid(wkb), np.transpose(cells)
        return (
            shape.geom_type == "MultiPolygon"
            and shapely.from_wkb(wkb).is_valid
            and shape.area == len(cells)
            and shapely.contains_xy(shape, columns + 0.5, rows + 0.5).all()
        )


def made_of(load, seed, cells, transform=None, crs=UTM, holes="outlet", structures=0, margin=0):
    z = np.pad(random_heights(seed, SHAPE), (margin, 0), constant_values=np.nan)
    grid = grid_from_array(z, transform or placed(len(z)), crs, ReadOptions(holes=holes))
    given = {}
    if structures:
        rng = np.random.default_rng(seed)
        rows, columns = rng.permutation(np.argwhere(~np.isnan(z)))[: 3 * structures].T + 0.5
        places = np.column_stack(grid.transform @ (columns, rows)).reshape(-1, 3, 2)
        given = {
            "culverts": shapely.linestrings(places[:, :2]),
            "sinks": shapely.points(places[:2, 2]),
        }
    return Drained(load(grid, min_area=cells * grid.unit_area, **given), grid, **given)


@pytest.fixture(scope="session")
def drained(load):
    """The terrain of one of `KINDS`. It is shared, so do not change it."""
    return cache(lambda kind: made_of(load, **KINDS[kind]))
