"""Keeps lines on level ground to the basins of the thalweg tree.

On a flat no way is the steepest, and a ridge that strays by one cell in a valley misses its divide
by more at every step. `basin` numbers the basins from the smallest up, with `NONE` off the data.
Where the lines need no guide it is empty, and so is `pull`.
"""

import numpy as np

from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.lattice import NONE
from topostore.kernels.surface.triangulation import Surface

_BASINS = 255
"""How many of the largest draw ridges to their rims."""
_REACH = 4
"""From how many cells away they do."""
_FORESIGHT = 6
"""How many steps ahead a ridge looks, since it cannot come down again once it is above a rim."""


def pull_of_divides(surface: Surface, basin: Array) -> Array:
    """How strongly each cell draws a ridge; 0 far from any rim.

    The high byte ranks the largest basin whose rim is near. The low byte is how near to that rim a
    ridge can stay from the cell upward.
    """
    pull = np.zeros(len(basin), np.uint16)
    if len(basin):
        _mark_rims(basin, surface.steps, int(basin.max()) - _BASINS, pull)
        rim = np.flatnonzero(pull)
        _widen(basin, surface.width, rim, pull[rim], pull)
        band = np.flatnonzero(pull)
        ascents = surface.links[band] ^ surface.lower[band]
        _look_ahead(band, pull[band] & 0xFF, ascents, surface.steps, pull)
    return pull


@kernel
def _mark_rims(basin: Array, steps: Array, unranked: int, pull: Array) -> None:
    for cell in range(len(basin) - steps[2]):
        for beside in (cell + 1, cell + steps[2]):
            own, other = basin[cell], basin[beside]
            if own != other and min(own, other) != NONE and max(own, other) > unranked:
                strength = (max(own, other) - unranked) << 8 | 0xFF
                pull[cell], pull[beside] = max(pull[cell], strength), max(pull[beside], strength)


@kernel
def _widen(basin: Array, width: int, rim: Array, strength: Array, pull: Array) -> None:
    for at in range(len(rim)):
        for down in range(1 - _REACH, _REACH):
            for across in range(1 - _REACH, _REACH):
                near = rim[at] + down * width + across
                if 0 <= near < len(basin) and basin[near] != NONE:
                    loss = max(abs(down), abs(across)) * (256 // _REACH)
                    pull[near] = max(pull[near], strength[at] - loss)


@kernel
def _look_ahead(band: Array, nearness: Array, ascents: Array, steps: Array, pull: Array) -> None:
    """Blend each cell's nearness with that of the best way up from it."""
    blended = np.empty(len(band), np.uint16)
    for _ in range(_FORESIGHT):
        for at in range(len(band)):
            rank = int64(pull[band[at]]) & 0xFF00
            ahead = 0 if ascents[at] else int64(nearness[at])
            for way in range(8):
                if ascents[at] >> way & 1:
                    ahead = max(ahead, min(int64(pull[band[at] + steps[way]]) - rank, 0xFF))
            blended[at] = rank + (nearness[at] + 3 * ahead) // 4
        for at in range(len(band)):
            pull[band[at]] = blended[at]


@inlined
def _is_level(z: Array, steps: Array, cell: int) -> bool:
    """Whether any neighbour has the cell's own height."""
    found = False
    for way in range(8):
        found |= z[cell + steps[way]] == z[cell]
    return found


@inlined
def within_basin(z: Array, basin: Array, steps: Array, cell: int, ways: int) -> int:
    """Those of `ways` that stay in the basin of a level cell; all, if none does."""
    if not len(basin) or not ways or not _is_level(z, steps, cell):
        return ways
    staying = 0
    for way in range(8):
        staying |= (basin[cell + steps[way]] == basin[cell]) << way
    return ways & staying or ways


@inlined
def along_divide(z: Array, pull: Array, steps: Array, cell: int, ways: int) -> int:
    """Those of `ways` that draw a ridge the most from a level cell; all, if no divide is near."""
    if not len(pull) or not pull[cell] or not _is_level(z, steps, cell):
        return ways
    strongest = chosen = 0
    for way in range(8):
        strength = int64(pull[cell + steps[way]])
        if ways >> way & 1 and strength >= strongest:
            chosen = chosen * (strength == strongest) | 1 << way
            strongest = strength
    return chosen
