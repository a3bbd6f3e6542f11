"""SQLAlchemy models of the tables in `topo`, for reading. The columns' comments describe them."""

from topostore.models.base import Base
from topostore.models.depressions import Depression, FloodLake, PitMouth, Saddle
from topostore.models.mesh import MeshBreakline, MeshElement
from topostore.models.ridges import DispersalBorder, Ridge, RidgeNode
from topostore.models.surface import (
    Dale,
    Hill,
    Puddle,
    SurfaceNode,
    SurfaceRidge,
    SurfaceShore,
    SurfaceThalweg,
)
from topostore.models.terrain import (
    BridgeTile,
    Coast,
    Culvert,
    DirectionTile,
    Entry,
    GridRow,
    HeightTile,
    OverviewTile,
    River,
    Terrain,
    Void,
    Wall,
)
from topostore.models.thalwegs import (
    Catchment,
    Divide,
    Located,
    Thalweg,
    ThalwegNode,
    at_or_upstream_of,
)
from topostore.models.units import Unit, UnitBasin, UnitOutlet, UnitRim, UnitSaddle
from topostore.models.values import (
    AttachedRaster,
    AttachedSum,
    AttachedTile,
    BasinSummary,
    FillTile,
)

__all__ = [
    "AttachedRaster",
    "AttachedSum",
    "AttachedTile",
    "Base",
    "BasinSummary",
    "BridgeTile",
    "Catchment",
    "Coast",
    "Culvert",
    "Dale",
    "Depression",
    "DirectionTile",
    "DispersalBorder",
    "Divide",
    "Entry",
    "FillTile",
    "FloodLake",
    "GridRow",
    "HeightTile",
    "Hill",
    "Located",
    "MeshBreakline",
    "MeshElement",
    "OverviewTile",
    "PitMouth",
    "Puddle",
    "Ridge",
    "RidgeNode",
    "River",
    "Saddle",
    "SurfaceNode",
    "SurfaceRidge",
    "SurfaceShore",
    "SurfaceThalweg",
    "Terrain",
    "Thalweg",
    "ThalwegNode",
    "Unit",
    "UnitBasin",
    "UnitOutlet",
    "UnitRim",
    "UnitSaddle",
    "Void",
    "Wall",
    "at_or_upstream_of",
]
