"""Geometries and attributes, from a file or from Python's objects, in the DEM's CRS."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from topostore.crs import horizontal, same_crs
from topostore.errors import InputError
from topostore.vectors.layers import Geometries, Kind, Layer, read_layer
from topostore.vectors.objects import VectorLike, as_layer, crs_of_srid, is_file, source_name

KINDS: tuple[Kind, ...] = ("point", "line", "polygon")
# A straight side is a curve in another CRS, so an average outline gets this many points.
OUTLINE_POINTS = 256


@dataclass(frozen=True, kw_only=True)
class Features(Layer):
    places: NDArray[np.int64]
    """The place of each geometry in its file or list, from 1."""
    name: str
    """What a message calls them: the file without any password, or "the given GeoDataFrame"."""


def read_features(
    given: VectorLike, crs: CRS | None, fields: Sequence[str] = (), *, kind: Kind | None = None
) -> Features:
    """The features of a file or of Python's objects, reprojected to the DEM's CRS.

    Those with no geometry are left out, with a note. An empty file is refused.

    Args:
        given: A file, a GeoDataFrame or GeoSeries, shapely geometries, WKT or coordinate pairs.
            What has neither a CRS nor an SRID is in `crs`.
        crs: The DEM's CRS.
        fields: The attributes to keep, in any case.
        kind: Refuses other geometries, chooses a file's layer, and says what pairs are vertices of.
    """
    name, is_stored = source_name(given), is_file(given)
    layer = read_layer(given, kind) if is_stored else as_layer(given, kind)
    present = ~(shapely.is_missing(layer.geometries) | shapely.is_empty(layer.geometries))
    geometries, notes = layer.geometries[present], list(layer.notes)
    places = np.flatnonzero(present) + 1
    if is_stored and not present.any():
        raise InputError(f"{name} holds no geometries. Check the file.")
    if not present.all():
        notes.append(f"Features with no geometry in {name} are left out: {(~present).sum():,}.")
    _check_shapes(geometries, places, kind, name)
    attributes = {
        field: [v for v, keep in zip(_field(layer, field, name), present, strict=True) if keep]
        for field in fields
    }
    srids = shapely.get_srid(geometries)
    for srid in np.unique(srids).tolist():
        source = layer.crs or crs_of_srid(srid, notes)
        if source and crs:
            geometries[srids == srid] = reprojected(geometries[srids == srid], source, crs, name)
        elif source or (crs and is_stored):
            lacking = "The DEM" if source else name
            notes.append(
                f"{lacking} has no CRS, so {name} is assumed to be in the DEM's coordinates."
            )
    geometries = shapely.set_srid(geometries, 0)
    return Features(geometries, attributes, crs, tuple(notes), places=places, name=name)


def _check_shapes(
    geometries: Geometries, places: NDArray[np.int64], kind: Kind | None, name: str
) -> None:
    if kind and (wrong := shapely.get_dimensions(geometries) != KINDS.index(kind)).any():
        raise InputError(
            f"Cannot use {name}: it holds a {geometries[wrong][0].geom_type} "
            f"(feature {places[wrong][0]}). Give {kind}s only."
        )
    vertices, owners = shapely.get_coordinates(geometries, return_index=True)
    if (broken := owners[~np.isfinite(vertices).all(axis=1)]).size:
        raise InputError(
            f"Feature {places[broken[0]]} of {name} has a coordinate that is no number. "
            "Mend it, or leave it out."
        )


def _field(layer: Layer, field: str, name: str) -> list[Any]:
    for known in (field, *(one for one in layer.attributes if one.lower() == field.lower())):
        if known in layer.attributes:
            return layer.attributes[known]
    fields = ", ".join(layer.attributes) or "none"
    raise InputError(f"Cannot use {name}: it has no field {field!r}. Its fields are: {fields}.")


def reprojected(geometries: Geometries, source: CRS, target: CRS, name: str) -> Geometries:
    if same_crs(source, target):
        return geometries
    failure = InputError(
        f"Cannot bring {name} from {source.name} into the DEM's CRS, {target.name}. "
        "Check the CRS of both."
    )
    try:
        transformer = Transformer.from_crs(horizontal(source), horizontal(target), always_xy=True)
    except ProjError as error:
        raise failure from error
    geometries = geometries.copy()
    if (areal := shapely.area(geometries) > 0).any():
        # One spacing for all, so that neighbours still share their borders.
        spacing = np.mean(shapely.length(geometries[areal])) / OUTLINE_POINTS
        geometries[areal] = shapely.segmentize(_valid(geometries[areal]), spacing)
    moved = shapely.transform(geometries, transformer.transform, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise failure
    return moved


def _valid(polygons: Geometries) -> Geometries:
    return shapely.make_valid(polygons, method="structure", keep_collapsed=False)
