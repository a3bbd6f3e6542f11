"""Load a DEM once, and then ask it for watersheds, streams, ridges and lakes.

Begin with `topostore.connect().load("dem.tif")`, which gives a `Terrain`.
Names are imported on first use, so that a program that only queries never loads numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from topostore.errors import (
    ConflictError,
    InputError,
    LimitError,
    NotFoundError,
    ServerError,
    TopostoreError,
)

if TYPE_CHECKING:
    from topostore import models
    from topostore.api.attached import BasinValue
    from topostore.api.depressions import Lake
    from topostore.api.extracted import Tables, extract
    from topostore.api.flow_files import write_flow
    from topostore.api.places import Place, ShapeBasin, StreamPath
    from topostore.api.points import Basin, BasinStats
    from topostore.api.region import Region, RegionBasin
    from topostore.api.store import Store, connect
    from topostore.api.terrain import Invariant, Terrain
    from topostore.api.water import Inundation, Reservoir
    from topostore.grid.model import Grid
    from topostore.products.export.formats import Export
    from topostore.products.flooding import Flood
    from topostore.products.gauges import Basins
    from topostore.products.grids.raster import Raster
    from topostore.products.mesh.model import Mesh
    from topostore.rasters.coarsening import CoarseDem, coarsen
    from topostore.rasters.coarsening_report import CoarseMeasures, CoarseningReport
    from topostore.rasters.conditioning import Conditioned, condition
    from topostore.rasters.flow import FlowField, flow
    from topostore.rasters.flow_in_chunks import FlowSummary
    from topostore.rasters.overlap import OverlapErrors, overlap_errors
    from topostore.regions.job import UnitResult
    from topostore.regions.load import RegionLoad
    from topostore.store.reading.attached import Attached
    from topostore.store.reading.statement import Outcome
    from topostore.store.terrains import TerrainInfo
    from topostore.tables.orders import strahler
    from topostore.tables.rows import Rows
    from topostore.vectors.point_set import Problem
    from topostore.web.server import MapView

_MODULES = {
    "Attached": "store.reading.attached",
    "Basin": "api.points",
    "BasinStats": "api.points",
    "BasinValue": "api.attached",
    "Basins": "products.gauges",
    "CoarseDem": "rasters.coarsening",
    "CoarseMeasures": "rasters.coarsening_report",
    "CoarseningReport": "rasters.coarsening_report",
    "Conditioned": "rasters.conditioning",
    "Export": "products.export.formats",
    "Flood": "products.flooding",
    "FlowField": "rasters.flow",
    "FlowSummary": "rasters.flow_in_chunks",
    "Grid": "grid.model",
    "Inundation": "api.water",
    "Invariant": "api.terrain",
    "Lake": "api.depressions",
    "MapView": "web.server",
    "Mesh": "products.mesh.model",
    "Outcome": "store.reading.statement",
    "OverlapErrors": "rasters.overlap",
    "Place": "api.places",
    "Problem": "vectors.point_set",
    "Raster": "products.grids.raster",
    "Region": "api.region",
    "RegionBasin": "api.region",
    "RegionLoad": "regions.load",
    "Reservoir": "api.water",
    "Rows": "tables.rows",
    "ShapeBasin": "api.places",
    "Store": "api.store",
    "StreamPath": "api.places",
    "Tables": "api.extracted",
    "Terrain": "api.terrain",
    "TerrainInfo": "store.terrains",
    "UnitResult": "regions.job",
    "coarsen": "rasters.coarsening",
    "condition": "rasters.conditioning",
    "connect": "api.store",
    "extract": "api.extracted",
    "flow": "rasters.flow",
    "overlap_errors": "rasters.overlap",
    "strahler": "tables.orders",
    "write_flow": "api.flow_files",
}

__all__ = [
    "Attached",
    "Basin",
    "BasinStats",
    "BasinValue",
    "Basins",
    "CoarseDem",
    "CoarseMeasures",
    "CoarseningReport",
    "Conditioned",
    "ConflictError",
    "Export",
    "Flood",
    "FlowField",
    "FlowSummary",
    "Grid",
    "InputError",
    "Inundation",
    "Invariant",
    "Lake",
    "LimitError",
    "MapView",
    "Mesh",
    "NotFoundError",
    "Outcome",
    "OverlapErrors",
    "Place",
    "Problem",
    "Raster",
    "Region",
    "RegionBasin",
    "RegionLoad",
    "Reservoir",
    "Rows",
    "ServerError",
    "ShapeBasin",
    "Store",
    "StreamPath",
    "Tables",
    "Terrain",
    "TerrainInfo",
    "TopostoreError",
    "UnitResult",
    "coarsen",
    "condition",
    "connect",
    "extract",
    "flow",
    "models",
    "overlap_errors",
    "strahler",
    "write_flow",
]


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("topostore.models")
    if name not in _MODULES:
        raise AttributeError(f"module 'topostore' has no attribute {name!r}")
    return getattr(import_module(f"topostore.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
