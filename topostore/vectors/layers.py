"""A layer of any vector format that GDAL reads, as it is stored."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from topostore.addresses import redact
from topostore.crs import parse_crs
from topostore.errors import InputError
from topostore.files import FilePath

Kind = Literal["point", "line", "polygon"]
Geometries = NDArray[np.object_]


@dataclass(frozen=True)
class Layer:
    geometries: Geometries
    """Two-dimensional shapely geometries."""
    attributes: dict[str, list[Any]]
    """For each field, a plain Python value for each geometry; None where it is null."""
    crs: CRS | None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.geometries)


def read_layer(path: FilePath, kind: Kind | None, limit: int | None = None) -> Layer:
    """All of a layer as it is stored, null geometries too. "file.gpkg:name" names the layer."""
    from pyogrio import raw  # it imports pandas where that is installed, which takes a while
    from pyogrio.errors import DataLayerError, DataSourceError

    address, layer = split_layer(os.fspath(path))
    name = redact(address)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of dropped M values and mended rings
            layer = _choose_layer(address, layer, kind)
            meta, _, wkb, columns = raw.read(
                address, layer=layer, force_2d=True, datetime_as_string=True, max_features=limit
            )
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        cause = redact(str(error), address).partition("; It might help")[0].rstrip(".")
        raise InputError(
            f"Cannot read {name} as a vector file: {cause}. "
            "Give a whole GeoPackage, GeoJSON file or shapefile."
        ) from None
    values = map(_python_values, columns, meta["dtypes"])
    features = Layer(
        shapely.from_wkb(wkb, on_invalid="fix"),
        dict(zip(meta["fields"].tolist(), values, strict=True)),
        parse_crs(meta["crs"]),
    )
    return _without_false_crs(features, name)


def split_layer(given: str) -> tuple[str, str | None]:
    file, _, layer = given.rpartition(":")
    if os.path.lexists(given) or "://" in given or given.startswith("/vsi"):
        return given, None
    if file and os.path.lexists(file):
        return file, layer
    raise InputError(f"Cannot read {redact(given)}: there is no file of that name. Check the path.")


def _choose_layer(address: str, wanted: str | None, kind: Kind | None) -> str:
    from pyogrio import list_layers

    name = redact(address)
    layers = {layer: shape.lower() for layer, shape in list_layers(address) if shape}
    if not layers:
        raise InputError(f"{name} holds no geometries. Give a GeoPackage, GeoJSON or shapefile.")
    if wanted in layers:
        return str(wanted)
    fitting = [layer for layer, shape in layers.items() if kind and kind in shape] or list(layers)
    if wanted is None and len(fitting) == 1:
        return str(fitting[0])
    problem = "several layers" if wanted is None else f"no layer {wanted!r}, only"
    example = f"{Path(name).name}:{fitting[0]}"
    raise InputError(f"{name} has {problem}: {', '.join(layers)}. Name one, as in {example}.")


def _python_values(column: NDArray[Any], declared: str) -> list[Any]:
    values = [
        value.tolist() if isinstance(value, np.ndarray) else value for value in column.tolist()
    ]
    if column.dtype.kind != "f":
        return values
    # Integers and booleans come as floats where one of them is null.
    restore = int if "int" in declared else bool if declared == "bool" else float
    return [restore(value) if value == value else None for value in values]


def _without_false_crs(features: Layer, name: str) -> Layer:
    """GDAL calls every GeoJSON file without a CRS WGS 84, and GeoPackage has "undefined" ones."""
    crs = features.crs
    if crs is None or crs.name.lower().startswith("undefined"):
        return replace(features, crs=None)
    if crs.is_geographic and (np.abs(shapely.get_coordinates(features.geometries)) > 400).any():
        note = f"The coordinates in {name} are too large for degrees, so {crs.name} is ignored."
        return replace(features, crs=None, notes=(note,))
    return features
