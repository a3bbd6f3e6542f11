"""A QGIS project that shows a stored terrain's layers, live from the server."""

import re
from collections.abc import Collection
from math import ceil
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from sqlalchemy import Engine

from topostore.errors import NotFoundError
from topostore.files import FilePath, written_whole
from topostore.store.catalog import Connection, StoredInputs, TerrainInfo, session, terrain_info
from topostore.tables.columns import TILE_SIZE

_RASTER = "height_tile"
_SAVED = "saved"
# From the top of the map down. Tables that are not listed go into "other".
_GROUPS = {
    "flood": ("flood_lake",),
    "depressions": ("depression", "saddle"),
    "thalwegs": ("culvert", "thalweg_node", "thalweg", "divide", "void", "catchment"),
    "ridges": ("ridge_node", "ridge"),
    _SAVED: (),
    "surface": (
        *("puddle", "surface_node", "surface_thalweg", "surface_ridge"),
        *("surface_shore", "dale", "hill"),
    ),
    "mesh": ("mesh_breakline", "mesh_element"),
    "other": (),
    "relief": (_RASTER,),
}
_SHOWN_AT_FIRST = {"flood_lake", "depression", "culvert", "thalweg", "ridge", _RASTER}
_PRUNED_BY = {
    "thalweg": "drainage_area",
    "ridge": "dispersal_area",
    "surface_thalweg": "accumulation",
}
_LEGIBLE_STEEPNESS = 0.05  # relief over width; gentler ground is exaggerated up to tenfold
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LOCAL_GRID = 'LOCAL_CS["Local grid",UNIT["metre",1]]'

_LAYERS = """
WITH t AS (SELECT topo._terrain(%s, '') AS terrain), layer AS (
    SELECT name, relation, false AS is_saved, topo._style(terrain, name) AS style
    FROM t, topo._partitions(terrain)
    WHERE ((terrain).row_counts ->> name)::bigint > 0 AND name <> 'dispersal_border'
    UNION ALL
    SELECT name, relation, true, topo._saved_style(relation, kind) FROM t, topo._saved_layers()
    WHERE schema = (terrain).layer_schema AND has_table_privilege(relation, 'SELECT')
)
SELECT name, is_saved, obj_description(relation, 'pg_class'), style::text,
       CASE WHEN is_saved THEN postgis_typmod_srid(atttypmod) ELSE (terrain).srid END
FROM t, layer JOIN pg_attribute ON attrelid = relation
WHERE attname = 'geom' OR name = 'height_tile' AND attname = 'rast' ORDER BY name
"""


class _Layer(NamedTuple):
    name: str
    is_saved: bool
    comment: str | None
    style: str | None
    srid: int

    @property
    def group(self) -> str:
        listed = (group for group, names in _GROUPS.items() if self.name in names)
        return _SAVED if self.is_saved else next(listed, "other")

    @property
    def place(self) -> tuple[int, int]:
        names: tuple[str, ...] = _GROUPS[self.group]
        return list(_GROUPS).index(self.group), names.index(self.name) if names else 0


def write_qgis_project(
    engine: Engine,
    name: str,
    target: FilePath,
    *,
    min_area: float | None = None,
    layers: Collection[str] | None = None,
) -> list[str]:
    """Returns notes. The file names the server and the user, but never the password.

    `layers` are tables or groups of them, which are drawn over the relief. By default all are
    there, and only the main ones are switched on.
    """
    with session(engine) as connection, connection.transaction():
        terrain = terrain_info(connection, name)
        connection.execute("SELECT topo._threshold(topo._terrain(%s, ''), %s)", [name, min_area])
        found = [_Layer(*row) for row in connection.execute(_LAYERS, [name])]
        unnamable = [layer.name for layer in found if _NOT_IN_XML.search(layer.name)]
        found = [layer for layer in found if layer.name not in unnamable]
        chosen = sorted(_chosen(found, layers, terrain), key=lambda layer: layer.place)
        shown = _shown(chosen, layers or ())
        project = _project(connection, terrain)
        tree, listed = SubElement(project, "layer-tree-group"), SubElement(project, "projectlayers")
        groups = {
            group: SubElement(tree, "layer-tree-group", _node(group, checked=True), expanded="1")
            for group in dict.fromkeys(layer.group for layer in chosen)
        }
        for number, layer in enumerate(chosen, 1):
            key = f"topostore_{terrain.id}_layer_{number}"
            listed.append(_map_layer(connection, terrain, layer, key, min_area))
            node = _node(layer.name, checked=layer.name in shown)
            SubElement(groups[layer.group], "layer-tree-layer", node, id=key, expanded="0")
    ElementTree.indent(project)
    text = _NOT_IN_XML.sub("\ufffd", ElementTree.tostring(project, encoding="unicode"))
    with written_whole(target, spare=StoredInputs(engine)) as scratch:
        scratch.write_text(f"<?xml version='1.0' encoding='utf-8'?>\n{text}", encoding="utf-8")
    return [
        f"The layer {layer!a} is left out, since a project cannot hold its name. Rename it."
        for layer in unnamable
    ]


def _chosen(found: list[_Layer], asked: Collection[str] | None, t: TerrainInfo) -> list[_Layer]:
    known = sorted({layer.group for layer in found}) + [layer.name for layer in found]
    if unknown := [name for name in asked or () if name not in known]:
        raise NotFoundError(
            f"A project of {t.name!r} can have no layer {unknown[0]!r}. Choose from: "
            f"{', '.join(known)}."
        )
    wanted = {*asked, _RASTER} if asked else set(known)
    return [layer for layer in found if {layer.name, layer.group} & wanted]


def _shown(layers: list[_Layer], asked: Collection[str]) -> set[str]:
    shown = {*_SHOWN_AT_FIRST, *asked, *(layer.name for layer in layers if layer.is_saved)}
    if "surface" in asked or not any(layer.name in ("thalweg", "ridge") for layer in layers):
        shown |= {"surface_thalweg", "surface_ridge"}
    if "mesh" in asked:
        shown |= set(_GROUPS["mesh"])
    return shown


def _node(name: str, *, checked: bool) -> dict[str, str]:
    return {"name": name, "checked": "Qt::Checked" if checked else "Qt::Unchecked"}


def _project(connection: Connection, terrain: TerrainInfo) -> Element:
    project = Element("qgis", version="3.22.0", projectname=terrain.name)
    SubElement(project, "title").text = terrain.name
    SubElement(project, "projectCrs").append(_crs(connection, terrain.srid))
    settings = SubElement(SubElement(project, "properties"), "SpatialRefSys")
    SubElement(settings, "ProjectionsEnabled", type="int").text = "1"

    query = """SELECT ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
               FROM Box2D((SELECT geom FROM topo.terrain WHERE id = %s)) AS box"""
    edges = map(repr, next(connection.execute(query, [terrain.id])))
    extent = dict(zip(("xmin", "ymin", "xmax", "ymax"), edges, strict=True))
    view = SubElement(SubElement(project, "ProjectViewSettings"), "DefaultViewExtent", extent)
    view.append(_crs(connection, terrain.srid))
    canvas = SubElement(project, "mapcanvas", name="theMapCanvas")
    canvas.append(_with_texts("extent", extent))
    SubElement(canvas, "destinationsrs").append(_crs(connection, terrain.srid))
    return project


def _map_layer(
    connection: Connection, terrain: TerrainInfo, layer: _Layer, key: str, min_area: float | None
) -> Element:
    table = ".".join(_quoted(part, '"') for part in (terrain.layer_schema, layer.name))
    source = f"{_server(connection)} key='id' estimatedmetadata=true table={table}"
    if layer.name == _RASTER:
        kind, provider, source = "raster", "postgresraster", f"{source} (rast)"
        looks = [_hillshade(terrain), *_gaps(terrain)]
    else:
        kind, provider, source = "vector", "postgres", f"{source} (geom)"
        looks = list(ElementTree.fromstring(layer.style)) if layer.style else []
    if min_area is not None and layer.name in _PRUNED_BY:
        source += f" sql={_PRUNED_BY[layer.name]} >= {float(min_area)!r}"
    texts = {"id": key, "datasource": source, "layername": layer.name, "provider": provider}
    element = _with_texts("maplayer", texts | {"abstract": layer.comment or ""})
    # Editing a row would break the trees.
    element.attrib = {"type": kind, "readOnly": "0" if layer.is_saved else "1"}
    SubElement(element, "srs").append(_crs(connection, layer.srid))
    element.extend(looks)
    return element


def _hillshade(terrain: TerrainInfo) -> Element:
    _, b, _, _, e, _ = terrain.transform
    map_units_per_metre = abs(complex(b, e)) / terrain.cell_height
    steepness = (terrain.max_z - terrain.min_z) / terrain.area**0.5
    exaggeration = _LEGIBLE_STEEPNESS / min(max(steepness, 0.005), _LEGIBLE_STEEPNESS)
    light = {"azimuth": "315", "angle": "45", "zfactor": repr(exaggeration * map_units_per_metre)}
    pipe = Element("pipe")
    SubElement(pipe, "rasterrenderer", light, type="hillshade", band="1", opacity="0.45")
    SubElement(
        pipe, "rasterresampler", zoomedInResampler="bilinear", zoomedOutResampler="bilinear"
    ).set("maxOversampling", "2")
    return pipe


def _gaps(terrain: TerrainInfo) -> list[Element]:
    """QGIS 3.22 reads 0 where no tile is stored, also beyond the edge, and shades a cliff there."""
    every_tile = ceil(terrain.height / TILE_SIZE) * ceil(terrain.width / TILE_SIZE)
    if terrain.min_z <= 0 <= terrain.max_z and terrain.row_counts[_RASTER] == every_tile:
        return []
    no_data = Element("noData")
    values = SubElement(no_data, "noDataList", bandNo="1", useSrcNoData="1")
    SubElement(values, "noDataRange", min="0", max="0")
    return [no_data]


def _server(connection: Connection) -> str:
    """Only these settings are copied: others may hold secrets."""
    info = connection.info
    given = info.get_parameters()
    words = [f"dbname={_quoted(info.dbname)}"]
    if "service" in given:
        words += [f"service={_quoted(given['service'])}"]
    else:
        words += [f"host={_quoted(info.host)}", f"port={info.port}"]
    words += [f"user={_quoted(info.user)}", f"sslmode={given.get('sslmode', 'prefer')}"]
    return " ".join(words)


def _quoted(text: str, mark: str = "'") -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, f"\\{mark}") + mark


def _crs(connection: Connection, srid: int) -> Element:
    query = """SELECT coalesce(srtext, ''), coalesce(proj4text, ''),
                      coalesce(auth_name || ':' || auth_srid, '')
               FROM spatial_ref_sys WHERE srid = %s"""
    row = connection.execute(query, [srid]).fetchone() or (_LOCAL_GRID, "", "")
    return _with_texts("spatialrefsys", dict(zip(("wkt", "proj4", "authid"), row, strict=True)))


def _with_texts(tag: str, texts: dict[str, str]) -> Element:
    element = Element(tag)
    for child, text in texts.items():
        SubElement(element, child).text = text
    return element
