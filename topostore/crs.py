"""Coordinate reference systems as users and files give them."""

import math
import re
from functools import lru_cache
from operator import attrgetter
from typing import Any

from pyproj import CRS, Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import CRSError

from topostore.errors import InputError

# The same datums under their usual codes.
LATITUDE_FIRST = {
    ("OGC", "CRS84"): ("EPSG", "4326"),
    ("OGC", "CRS83"): ("EPSG", "4269"),
    ("OGC", "CRS27"): ("EPSG", "4267"),
}
# How far a .prj file may round a parameter, in metres, radians or as a ratio: about 5 cm.
ROUNDING = {"linear": 0.01, "angular": 1e-8, "scale": 6e-9}


def parse_crs(given: Any) -> CRS | None:
    """A CRS from a code, WKT, a PROJ string or another library's object; "none" means none."""
    if given is None or (isinstance(given, str) and given.strip().lower() == "none"):
        return None
    if hasattr(given, "to_wkt") and not given:  # rasterio's empty CRS
        return None
    try:
        return CRS.from_user_input(given)
    except CRSError as error:
        raise InputError(
            f"{given!r} is not a known CRS. Give a code such as EPSG:32611, WKT or a PROJ string."
        ) from error


def horizontal(crs: CRS) -> CRS:
    """The part of a CRS that places points on the map, without its heights."""
    if crs.is_compound:
        return crs.sub_crs_list[0]
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


def is_angular(crs: CRS | None) -> bool:
    """Whether x and y are angles. PROJ does not call planetocentric latitudes geographic."""
    return crs is not None and (crs.is_geographic or crs.axis_info[0].unit_name == "degree")


def unbound(crs: CRS) -> CRS:
    """The CRS without the datum shift to WGS 84 that older files attach to it."""
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


def same_crs(one: CRS | None, other: CRS | None) -> bool:
    """Whether x and y mean the same in both, however each is spelled."""
    if one is None or other is None:
        return one is other
    one, other = unbound(horizontal(one)), unbound(horizontal(other))
    if one.equals(other, ignore_axis_order=True):
        return True
    return bool({*authority_codes(one)} & {*authority_codes(other)})


def authority_codes(crs: CRS) -> list[tuple[str, str]]:
    """The registered CRSs that are the same as this one, the likeliest first."""
    return list(_codes(unbound(crs).to_wkt(), bool(shift := datum_shift(crs)) and not any(shift)))


def datum_shift(crs: CRS) -> list[float]:
    """The seven numbers that lead to WGS 84, if the CRS states them."""
    operation = crs.coordinate_operation if crs.is_bound else None
    shift = list(operation.towgs84) if operation else []
    return [*shift, *[0.0] * (7 - len(shift))] if shift else []


@lru_cache(maxsize=64)
def _codes(wkt: str, is_on_wgs84: bool) -> tuple[tuple[str, str], ...]:
    crs = CRS(wkt)
    if declared := _declared_code(crs):
        return (LATITUDE_FIRST.get(declared, declared),)
    is_known = has_known_datum(crs)
    if not (is_known or is_on_wgs84):
        return ()
    matches = [(match.auth_name, match.code) for match in crs.list_authority(min_confidence=25)]
    # PROJ also offers every CRS that shares only the ellipsoid, which can be 100 m away.
    same = [code for code in matches if _east_first(CRS.from_authority(*code)) == _east_first(crs)]
    if not is_known:  # The file says where its datum lies, but not what it is called.
        same = [code for code in same if _lies_on_wgs84(CRS.from_authority(*code))]
    elif not same and crs.is_projected:
        same = [code for code in matches if _is_rounding_of(crs, CRS.from_authority(*code))]
        same = same or [
            c for c in _on_its_datum(crs) if _is_rounding_of(crs, CRS.from_authority(*c))
        ]
    same = [LATITUDE_FIRST.get(code, code) for code in same]
    return tuple(sorted(same, key=lambda code: code[0] != "EPSG"))


def has_known_datum(crs: CRS) -> bool:
    """PROJ holds a datum called "unknown" equal to every datum on its ellipsoid."""
    datum = unbound(crs).datum
    unnamed = r"(?i)(d_)?(unknown|unnamed|undefined|not.specified|user.defined|$)"
    return datum is not None and not re.match(unnamed, datum.name)


def _lies_on_wgs84(crs: CRS) -> bool:
    if not (crs.area_of_use and crs.geodetic_crs and crs.ellipsoid):
        return False
    corner = crs.area_of_use.west + 0.1, crs.area_of_use.south + 0.1
    moved = Transformer.from_crs(crs.geodetic_crs, 4326, always_xy=True).transform(*corner)
    return abs(crs.ellipsoid.semi_major_metre - 6_378_137) < 1 and math.dist(corner, moved) < 2e-5


def _on_its_datum(crs: CRS) -> list[tuple[str, str]]:
    """EPSG's projected CRSs are named after their geographic one, as in "NAD83 / Ohio North"."""
    assert crs.geodetic_crs is not None
    bases = tuple(
        f"{CRS.from_authority(*code).name} /" for code in authority_codes(crs.geodetic_crs)
    )
    known = query_crs_info("EPSG", PJType.PROJECTED_CRS) if bases else []
    return [("EPSG", info.code) for info in known if info.name.startswith(bases)]


def _is_rounding_of(crs: CRS, registered: CRS) -> bool:
    """Whether two projected CRSs differ only in the last digits of their parameters."""
    ours, theirs = crs.coordinate_operation, registered.coordinate_operation
    if not (ours and theirs and crs.geodetic_crs and registered.geodetic_crs):
        return False
    values = {p.name: float(p.value) * p.unit_conversion_factor for p in theirs.params}
    if ours.method_name != theirs.method_name or {p.name for p in ours.params} != values.keys():
        return False
    for p in ours.params:
        error = abs(float(p.value) * p.unit_conversion_factor - values[p.name])
        if error > ROUNDING.get(p.unit_category, 0):
            return False
    units = (one.axis_info[0].unit_conversion_factor for one in (crs, registered))
    own, other = ({axis.direction for axis in one.axis_info} for one in (crs, registered))
    is_same_datum = _east_first(crs.geodetic_crs) == _east_first(registered.geodetic_crs)
    return is_same_datum and own == other and math.isclose(*units, rel_tol=1e-8)


def _declared_code(crs: CRS) -> tuple[str, str] | None:
    """The code that a CRS claims, if its numbers agree. Registries rename datums over the years."""
    claim = crs.to_json_dict().get("id", {})
    code = claim.get("authority", ""), str(claim.get("code"))
    try:
        registered = CRS.from_authority(*code)
    except CRSError:
        return None
    numbers = attrgetter("ellipsoid", "prime_meridian", "coordinate_operation")
    units = (one.axis_info[0].unit_conversion_factor for one in (crs, registered))
    return code if numbers(crs) == numbers(registered) and math.isclose(*units) else None


def _east_first(crs: CRS) -> CRS:
    """Files and PostGIS put x first, whichever order a CRS's definition has."""
    definition = crs.to_json_dict()
    for part in (definition, definition.get("base_crs", {})):
        axes = part.get("coordinate_system", {}).get("axis", [])
        axes.sort(key=lambda axis: axis["direction"] not in ("east", "west"))
    return CRS.from_json_dict(definition)
