"""The thalweg tree."""

from typing import Any

from sqlalchemy import Double
from sqlalchemy.ext.hybrid import hybrid_method, hybrid_property
from sqlalchemy.orm import Mapped, mapped_column

from topostore.models.base import Feature, referred_by, refers_to
from topostore.models.trees import Link, Node, order_at


class ThalwegNode(Node):
    __tablename__ = "thalweg_node"

    is_sink: Mapped[bool]

    incoming: Mapped[list["Thalweg"]] = referred_by("ThalwegNode", "Thalweg", "to_node_id")
    outgoing: Mapped["Thalweg | None"] = refers_to("ThalwegNode", "id", "Thalweg")


class Thalweg(Link):
    __tablename__ = "thalweg"
    _shown = ("downstream_id", "drainage_area", "length")

    downstream_id: Mapped[int | None]
    drainage_area: Mapped[float]
    fill_volume: Mapped[float]
    touches_edge: Mapped[bool]
    order_breaks: Mapped[list[float]]
    may_be_larger: Mapped[bool | None]

    downstream: Mapped["Thalweg | None"] = refers_to("Thalweg", "downstream_id", "Thalweg")
    tributaries: Mapped[list["Thalweg"]] = referred_by("Thalweg", "Thalweg", "downstream_id")
    catchment: Mapped["Catchment"] = refers_to("Thalweg", "id", "Catchment")
    from_node: Mapped[ThalwegNode] = refers_to("Thalweg", "from_node_id", "ThalwegNode")
    to_node: Mapped[ThalwegNode] = refers_to("Thalweg", "to_node_id", "ThalwegNode")

    @hybrid_method
    def strahler(self, min_area: Any) -> Any:
        """Its order in the network pruned at `min_area`; 0 below the threshold."""
        return order_at(self.order_breaks, min_area)

    @hybrid_property
    def is_head(self) -> bool:
        return self.last_id == self.id

    @hybrid_property
    def is_outlet(self) -> bool:
        return self.downstream_id == None  # noqa: E711 (SQL's IS NULL too)


class Located:
    """A mixin for a model of your own that keeps the place that `topo.locate` gave each row."""

    position: Mapped[float | None] = mapped_column(Double, index=True)
    upstream_end: Mapped[float | None] = mapped_column(Double)

    @hybrid_method
    def is_at_or_upstream_of(self, other: Any) -> Any:
        """Whether its water passes `other`, a place on the same terrain."""
        return at_or_upstream_of(self, other)


def at_or_upstream_of(place: Any, other: Any) -> Any:
    """Whether the water of one place passes another, or the SQL that asks it.

    Args:
        place: Whatever has a `position`: a model, a row, or the columns of a table or a subquery.
        other: The same, with an `upstream_end` too.
    """
    place, other = (
        getattr(one, "c", one) if hasattr(one, "select") else one for one in (place, other)
    )
    if place.position is None or other.position is None:
        return False
    return (place.position >= other.position) & (place.position < other.upstream_end)


class Catchment(Feature):
    __tablename__ = "catchment"
    _shown = ("area",)

    area: Mapped[float]
    fill_volume: Mapped[float]
    touches_edge: Mapped[bool]

    thalweg: Mapped[Thalweg] = refers_to("Catchment", "id", "Thalweg")


class Divide(Feature):
    __tablename__ = "divide"
    _shown = ("low_id", "high_id")

    low_id: Mapped[int]
    high_id: Mapped[int]
    right_id: Mapped[int]

    low: Mapped[Catchment | None] = refers_to("Divide", "low_id", "Catchment")
    high: Mapped[Catchment] = refers_to("Divide", "high_id", "Catchment")
    right: Mapped[Catchment | None] = refers_to("Divide", "right_id", "Catchment")
