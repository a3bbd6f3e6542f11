"""Strahler order at any threshold, from a row's `order_breaks`."""

from collections.abc import Iterable


def strahler(order_breaks: Iterable[float], min_area: float) -> int:
    """Work out one link's Strahler order at a threshold.

    Args:
        order_breaks: The link's column of that name.
        min_area: The least area that a stream drains, in m².

    Returns:
        The order, or 0 if the link drains less than `min_area`.
    """
    return sum(1 for largest in order_breaks if largest >= min_area)
