"""The depression hierarchy, and the lakes of a flood."""

from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from topostore.models.base import Feature, Part, Subtree, referred_by, refers_to


class Depression(Subtree):
    __tablename__ = "depression"
    _shown = ("parent_id", "depth", "area", "volume")

    parent_id: Mapped[int | None]
    spills_into_id: Mapped[int | None]
    saddle_id: Mapped[int | None]
    is_leaf: Mapped[bool]
    is_sink: Mapped[bool]
    pit_z: Mapped[float]
    spill_z: Mapped[float]
    depth: Mapped[float]
    area: Mapped[float]
    volume: Mapped[float]
    cell_count: Mapped[int] = mapped_column(BigInteger)
    contributing_area: Mapped[float]

    parent: Mapped["Depression | None"] = refers_to("Depression", "parent_id", "Depression")
    children: Mapped[list["Depression"]] = referred_by("Depression", "Depression", "parent_id")
    spills_into: Mapped["Depression | None"] = refers_to(
        "Depression", "spills_into_id", "Depression"
    )
    fed_by: Mapped[list["Depression"]] = referred_by("Depression", "Depression", "spills_into_id")
    saddle: Mapped["Saddle | None"] = refers_to("Depression", "saddle_id", "Saddle")


class Saddle(Feature):
    __tablename__ = "saddle"
    _shown = ("z", "is_spilling")

    z: Mapped[float]
    is_spilling: Mapped[bool]
    from_depression_id: Mapped[int]
    to_depression_id: Mapped[int | None]

    from_depression: Mapped[Depression] = refers_to("Saddle", "from_depression_id", "Depression")
    to_depression: Mapped[Depression | None] = refers_to("Saddle", "to_depression_id", "Depression")


class PitMouth(Part):
    __tablename__ = "pit_mouth"

    rows: Mapped[list[int]]
    columns: Mapped[list[int]]
    leaf_ids: Mapped[list[int]]
    outermost_ids: Mapped[list[int]]


class FloodLake(Feature):
    __tablename__ = "flood_lake"
    _shown = ("level", "volume")

    depression_id: Mapped[int]
    level: Mapped[float]
    depth: Mapped[float]
    area: Mapped[float]
    volume: Mapped[float]
    is_full: Mapped[bool]
    fullness: Mapped[float | None]
    spill_volume: Mapped[float | None]

    depression: Mapped[Depression] = refers_to("FloodLake", "depression_id", "Depression")
