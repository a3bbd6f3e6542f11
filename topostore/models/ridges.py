"""The ridge tree."""

from typing import Any

from sqlalchemy import case, func
from sqlalchemy.ext.hybrid import hybrid_method, hybrid_property
from sqlalchemy.orm import Mapped

from topostore.errors import InputError, NotFoundError
from topostore.models.base import Feature, referred_by, refers_to
from topostore.models.trees import Link, Node, order_at

_BREAKS = {
    "dispersal": "order_breaks",
    "junction": "junction_breaks",
    "endorheic": "endorheic_breaks",
}


class RidgeNode(Node):
    __tablename__ = "ridge_node"

    incoming: Mapped[list["Ridge"]] = referred_by("RidgeNode", "Ridge", "to_node_id")
    outgoing: Mapped["Ridge | None"] = refers_to("RidgeNode", "id", "Ridge")


class Ridge(Link):
    __tablename__ = "ridge"
    _shown = ("parent_id", "dispersal_area", "length")

    parent_id: Mapped[int | None]
    dispersal_area: Mapped[float]
    junction_area: Mapped[float]
    endorheic_area: Mapped[float]
    touches_edge: Mapped[bool | None]
    order_breaks: Mapped[list[float]]
    junction_breaks: Mapped[list[float]]
    endorheic_breaks: Mapped[list[float]]

    parent: Mapped["Ridge | None"] = refers_to("Ridge", "parent_id", "Ridge")
    children: Mapped[list["Ridge"]] = referred_by("Ridge", "Ridge", "parent_id")
    from_node: Mapped[RidgeNode] = refers_to("Ridge", "from_node_id", "RidgeNode")
    to_node: Mapped[RidgeNode] = refers_to("Ridge", "to_node_id", "RidgeNode")

    @hybrid_method
    def strahler(self, min_area: Any, measure: str = "dispersal") -> Any:
        """Its order in the tree pruned at `min_area` of `measure`; 0 below the threshold."""
        if measure not in _BREAKS:
            raise InputError(f"Unknown measure {measure!r}. Use one of {', '.join(_BREAKS)}.")
        breaks = getattr(self, _BREAKS[measure])
        if measure == "endorheic":
            breaks = _unless_outdated(self, breaks)
        return order_at(breaks, min_area)

    @hybrid_property
    def is_foot(self) -> bool:
        return self.last_id == self.id

    @hybrid_property
    def is_summit(self) -> bool:
        return self.parent_id == None  # noqa: E711 (SQL's IS NULL too)


def _unless_outdated(ridge: Any, breaks: Any) -> Any:
    """Format 1, whose rows have no `touches_edge`, measured endorheic areas wrongly."""
    if not isinstance(breaks, list):
        checked = func.topo._endorheic_breaks(ridge.terrain_id, breaks)
        return case((ridge.touches_edge.is_(None), checked), else_=breaks)
    if ridge.touches_edge is None:
        raise NotFoundError(
            "This terrain was loaded by an older topostore, and cannot give ridges by endorheic "
            "area. Run topostore reload on it. That needs no DEM file."
        )
    return breaks


class DispersalBorder(Feature):
    __tablename__ = "dispersal_border"

    low_ids: Mapped[list[int]]
    high_ids: Mapped[list[int]]
    right_ids: Mapped[list[int]]
    min_low_id: Mapped[int]
    max_low_id: Mapped[int]
    min_high_id: Mapped[int]
    max_high_id: Mapped[int]
