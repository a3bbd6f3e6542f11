"""Thalwegs, ridges, depressions and surface networks of unaltered DEMs, in PostGIS.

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
    from topostore.api.depressions import Lake
    from topostore.api.extracted import Tables, extract
    from topostore.api.flow_files import write_flow
    from topostore.api.points import Basin
    from topostore.api.region import Region
    from topostore.api.store import Store, connect
    from topostore.api.terrain import Terrain
    from topostore.rasters.coarsening import coarsen
    from topostore.rasters.conditioning import condition
    from topostore.rasters.flow import flow
    from topostore.rasters.overlap import overlap_errors
    from topostore.tables.orders import strahler
    from topostore.tables.rows import Rows

_MODULES = {
    "Basin": "api.points",
    "Lake": "api.depressions",
    "Region": "api.region",
    "Rows": "tables.rows",
    "Store": "api.store",
    "Tables": "api.extracted",
    "Terrain": "api.terrain",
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
    "Basin",
    "ConflictError",
    "InputError",
    "Lake",
    "LimitError",
    "NotFoundError",
    "Region",
    "Rows",
    "ServerError",
    "Store",
    "Tables",
    "Terrain",
    "TopostoreError",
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
