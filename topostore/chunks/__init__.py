"""A grid that is held in chunks on a cluster, and the passes over its cells.

Each pass has one shape. Every chunk solves what it can and reports what crosses its rim, a small
graph joins the reports, and every chunk finishes with the answer. Importing a module registers its
passes with `kernels.passes.CellPass`.
"""

from topostore.chunks import borders, flow, reading, ridges, slopelines, sums

__all__ = ["borders", "flow", "reading", "ridges", "slopelines", "sums"]
