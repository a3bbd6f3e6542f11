"""What each route answers about one terrain."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from hashlib import sha256
from typing import Any

import shapely

from topostore.errors import InputError
from topostore.store.reading import web
from topostore.store.reading.attached import attached_rasters
from topostore.store.reading.queries import Reader, as_id, as_number, map_crs
from topostore.store.terrains import TerrainInfo
from topostore.tables.catalogue import CATALOGUE
from topostore.text import area_text

Json = dict[str, Any]

_WGS84 = 4326
_ALSO_DRAWN = ("void", "surface_node")


@dataclass(frozen=True)
class Question:
    reader: Reader
    place: web.Place
    query: Mapping[str, str]

    def optional(self, name: str) -> float | None:
        return self.number(name) if self.query.get(name) else None

    def number(self, name: str) -> float:
        if name not in self.query:
            raise InputError(f"The request lacks {name}. Add it as {name}=NUMBER.")
        if not math.isfinite(value := as_number(self.query[name], name)):
            raise InputError(f"{name} must be a finite number, not {value}.")
        return value

    @property
    def id(self) -> int:
        return as_id(self.number("id"), "id")

    @property
    def point(self) -> str:
        """As hex EWKB: `x` and `y` in the terrain's CRS, or else `lon` and `lat`."""
        if "x" in self.query:
            point = shapely.Point(self.number("x"), self.number("y"))
        elif not self.reader.terrain.srid:
            raise InputError("The terrain has no CRS. Give x and y in the DEM's own coordinates.")
        else:
            point = shapely.set_srid(shapely.Point(self.number("lon"), self.number("lat")), _WGS84)
        return str(shapely.to_wkb(point, hex=True, include_srid=True))

    @property
    def outlet(self) -> tuple[Any, ...]:
        """The arguments of `basin_at` and its kin."""
        return self.point, self.optional("snap"), None, self.optional("min_area")

    def feature(self, shape: Any, properties: Json) -> Json:
        """GeoJSON. It is in WGS 84, unless the terrain lies flat and no `lon` was given."""
        shapes = {k: v for k, v in properties.items() if isinstance(v, shapely.Geometry)}
        moved: Any = shapely.force_2d([shape, *shapes.values()])
        if not self.place.plane or "lon" in self.query:
            moved = web.transformed(self.reader, moved, self.reader.terrain.srid, _WGS84)
        outline, *others = (_geojson(part) for part in moved)
        properties |= dict(zip(shapes, others, strict=True))
        return {"type": "Feature", "geometry": outline, "properties": properties}


def _geojson(shape: Any) -> Json:
    rounded = shapely.transform(shapely.orient_polygons(shape), lambda points: points.round(8))
    return dict(rounded.__geo_interface__)


def summary(t: TerrainInfo) -> Json:
    """Nothing of its source, which may be a URL with a key. Any change gives a new version."""
    crs = map_crs(t.crs)
    facts = ("name", "area", "min_area", "cell_width", "cell_height", "min_z", "max_z", "layers")
    return {fact: getattr(t, fact) for fact in facts} | {
        "crs": crs.name if crs else None,
        "version": sha256(repr(t).encode()).hexdigest()[:12],
    }


def description(question: Question) -> Json:
    """What the page needs to draw the terrain. Its tables run from the top down."""
    t = question.reader.terrain
    tables = [
        asdict(table) | {"rows": t.row_counts[name]}
        for name, table in CATALOGUE.items()
        if t.row_counts.get(name)
        and table.has_geometry
        and (table.shown != "if asked" or name in _ALSO_DRAWN)
    ]
    place = question.place._asdict() | {"data_box": web.data_box(question.reader)}
    return summary(t) | place | {"tables": tables}


def basin(question: Question) -> Json:
    reader, warnings = question.reader, []
    [found] = web.records(reader, "basin_at", *question.outlet)
    outline = found.pop("geom")
    if reader.terrain.format > 1:
        found |= web.records(reader, "basin_stats", *question.outlet)[0]
    else:
        warnings.append("An older topostore loaded this terrain. Reload it to measure its basins.")
    if found.get("may_be_larger", found["touches_edge"]):
        warnings.append("Ground beyond the data may drain into this basin, so it may be larger.")
    return question.feature(outline, found) | {"warnings": warnings}


def values(question: Question) -> list[Json]:
    """The attached rasters over the basin."""
    reader, outlet = question.reader, question.outlet
    return [
        {"raster": raster.name} | web.records(reader, "basin_value", raster.name, *outlet)[0]
        if raster.classes is None
        else {
            "raster": raster.name,
            "classes": web.records(reader, "basin_classes", raster.name, *outlet),
        }
        for raster in attached_rasters(reader.connection, reader.terrain)
    ]


def profile(question: Question) -> list[tuple[float, float]]:
    return web.profile_points(question.reader, *question.outlet)


def path(question: Question) -> Json:
    return question.feature(question.reader.call("flow_path", question.point)[0][0], {})


def dispersal(question: Question) -> Json:
    outline = question.reader.call("dispersal", question.id)[0][0]
    ridge = web.row_of(question.reader, "ridge", question.id)
    facts = {name: ridge[name] for name in ("id", "dispersal_area", "touches_edge")}
    warnings = ["This area reaches the edge of the data, so it may be larger."]
    return question.feature(outline, facts) | {"warnings": warnings * bool(ridge["touches_edge"])}


def depression(question: Question) -> Json:
    least = question.optional("lake_area") or 0
    return {"id": web.depression_over(question.reader, question.point, least)}


def lake(question: Question) -> Json:
    [found] = web.records(question.reader, "lake", question.id, question.optional("level"))
    hollow = web.row_of(question.reader, "depression", question.id)
    found |= {name: hollow[name] for name in ("id", "pit_z", "spill_z", "contributing_area")}
    return question.feature(found.pop("geom"), found)


def inundation(question: Question) -> Json:
    stage, least = question.number("stage"), question.optional("min_area")
    for found in web.records(question.reader, "inundation", question.id, stage, least):
        return question.feature(found.pop("geom"), found | {"stage": stage})
    raise InputError(f"That link drains less than {area_text(least or 0)}. Lower min_area.")


ANSWERS = {
    answer.__name__: answer
    for answer in (
        description, basin, values, profile, path, dispersal, depression, lake, inundation
    )
}  # fmt: skip
