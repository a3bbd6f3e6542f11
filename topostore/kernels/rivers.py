"""Which of the places where mapped rivers meet the edge are their mouths."""

import numpy as np

from topostore.kernels.compiled import Array, kernel
from topostore.kernels.lattice import NONE


@kernel
def find_mouths(first: Array, second: Array, crest: Array, level: Array, most: float) -> Array:
    """For each node, whether it is a mouth. `level` is infinite at those that cannot be.

    `first` and `second` are Kruskal's merges by rising `crest`. Where two candidates meet, the
    higher is a mouth only if the climb from it exceeds the fall to the lower, or `most`.
    """
    count = len(level)
    is_mouth = level < np.inf
    lowest = np.full(count + len(first), NONE)
    lowest[:count] = np.arange(count)
    for merge in range(len(first)):
        low, high = lowest[first[merge]], lowest[second[merge]]
        if level[high] < level[low] or (level[high] == level[low] and high < low):
            low, high = high, low
        lowest[count + merge] = low
        if is_mouth[high]:
            is_mouth[high] = crest[merge] - level[high] > min(level[high] - level[low], most)
    return is_mouth
