"""Prints the table of basin errors in docs/flow.md: python -m docs.figures.flow_errors"""

import numpy as np

from tests.rasters.landforms import AZIMUTHS, bowl, cone, plane
from topostore.rasters.flow import flow
from topostore.rasters.overlap import overlap_errors
from topostore.rasters.routing import PRESETS


def mean_errors(landform, method):
    cases = map(landform, AZIMUTHS)
    found = [overlap_errors(flow(grid, method), basin, segment) for grid, segment, basin in cases]
    return np.mean([(errors.e1, errors.e2) for errors in found], axis=0)


if __name__ == "__main__":
    for method in PRESETS:
        row = np.ravel([mean_errors(landform, method) for landform in (plane, cone, bowl)])
        print(f"| `{method}` |", *(f"{100 * error:.1f} |" for error in row))
