"""Strahler order at any threshold, from a row's `order_breaks`."""

from collections.abc import Iterable


def strahler(order_breaks: Iterable[float], min_area: float) -> int:
    """One row's order in the network pruned at `min_area`; 0 below the threshold."""
    return sum(1 for largest in order_breaks if largest >= min_area)
