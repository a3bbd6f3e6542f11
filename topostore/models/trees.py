"""What thalweg links and ridge links share."""

from typing import Any

from sqlalchemy import ColumnElement, Double, Integer, cast, func
from sqlalchemy.orm import Mapped

from topostore.models.base import Feature, Subtree
from topostore.tables.orders import strahler


class Node(Feature):
    __abstract__ = True
    _shown = ("kind", "z")

    kind: Mapped[str]
    z: Mapped[float]


class Link(Subtree):
    __abstract__ = True

    from_node_id: Mapped[int]
    to_node_id: Mapped[int]
    length: Mapped[float]

    @property
    def nodes(self: Any) -> tuple[Node, Node]:
        """Where it begins and where it ends."""
        return self.from_node, self.to_node


def order_at(breaks: Any, min_area: Any) -> Any:
    """The order from a row's breaks, or the SQL for it from their column."""
    if isinstance(breaks, list):
        return strahler(breaks, min_area)
    area = min_area if hasattr(min_area, "label") else float(min_area)
    order: ColumnElement[int] = func.topo.strahler(breaks, cast(area, Double), type_=Integer)
    return order
