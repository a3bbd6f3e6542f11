"""A QGIS project that shows a stored terrain's layers, live from the server."""

import re
from collections.abc import Collection
from math import ceil
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from sqlalchemy import Engine

from topostore.errors import NotFoundError
from topostore.files import FilePath, written_whole
from topostore.store.reading.map_layers import MapLayer, crs_spellings, extent, map_layers
from topostore.store.reading.queries import Reader, open_reader
from topostore.store.terrains import Connection, StoredInputs, TerrainInfo
from topostore.tables.catalogue import CATALOGUE
from topostore.tables.columns import TILE_SIZE

_RELIEF = "height_tile"
_LEGIBLE_STEEPNESS = 0.05  # relief over width; gentler ground is exaggerated up to tenfold
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LOCAL_GRID = 'LOCAL_CS["Local grid",UNIT["metre",1]]'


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
    with open_reader(engine, name) as reader:
        reader.check_threshold(min_area)
        terrain, found = reader.terrain, map_layers(reader)
        unnamable = [layer.name for layer in found if _NOT_IN_XML.search(layer.name)]
        found = [layer for layer in found if layer.name not in unnamable]
        chosen = sorted(_chosen(found, layers, terrain), key=lambda layer: layer.place)
        shown = _shown(chosen, layers or ())
        project = _project(reader)
        tree, listed = SubElement(project, "layer-tree-group"), SubElement(project, "projectlayers")
        groups = {
            group: SubElement(tree, "layer-tree-group", _node(group, checked=True), expanded="1")
            for group in dict.fromkeys(layer.group for layer in chosen)
        }
        for number, layer in enumerate(chosen, 1):
            key = f"topostore_{terrain.id}_layer_{number}"
            listed.append(_map_layer(reader, layer, key, min_area))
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


def _chosen(found: list[MapLayer], asked: Collection[str] | None, t: TerrainInfo) -> list[MapLayer]:
    known = sorted({layer.group for layer in found}) + [layer.name for layer in found]
    if unknown := [name for name in asked or () if name not in known]:
        raise NotFoundError(
            f"A project of {t.name!r} can have no layer {unknown[0]!r}. Choose from: "
            f"{', '.join(known)}."
        )
    wanted = {*asked, _RELIEF} if asked else set(known)
    return [layer for layer in found if {layer.name, layer.group} & wanted]


def _shown(layers: list[MapLayer], asked: Collection[str]) -> set[str]:
    groups = set(asked)
    if not any(layer.name in ("thalweg", "ridge") for layer in layers):
        groups.add("surface")
    return {*asked, *(layer.name for layer in layers if layer.is_saved)} | {
        name
        for name, table in CATALOGUE.items()
        if table.shown == "at first" or (table.shown == "with its group" and table.group in groups)
    }


def _node(name: str, *, checked: bool) -> dict[str, str]:
    return {"name": name, "checked": "Qt::Checked" if checked else "Qt::Unchecked"}


def _project(reader: Reader) -> Element:
    terrain = reader.terrain
    project = Element("qgis", version="3.22.0", projectname=terrain.name)
    SubElement(project, "title").text = terrain.name
    SubElement(project, "projectCrs").append(_crs(reader, terrain.srid))
    settings = SubElement(SubElement(project, "properties"), "SpatialRefSys")
    SubElement(settings, "ProjectionsEnabled", type="int").text = "1"

    box = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(repr, extent(reader)), strict=True))
    view = SubElement(SubElement(project, "ProjectViewSettings"), "DefaultViewExtent", box)
    view.append(_crs(reader, terrain.srid))
    canvas = SubElement(project, "mapcanvas", name="theMapCanvas")
    canvas.append(_with_texts("extent", box))
    SubElement(canvas, "destinationsrs").append(_crs(reader, terrain.srid))
    return project


def _map_layer(reader: Reader, layer: MapLayer, key: str, min_area: float | None) -> Element:
    terrain, stored = reader.terrain, None if layer.is_saved else CATALOGUE[layer.name]
    table = ".".join(_quoted(part, '"') for part in (terrain.layer_schema, layer.name))
    source = f"{_server(reader.connection)} key='id' estimatedmetadata=true table={table}"
    if stored and stored.kind == "raster":
        kind, provider, source = "raster", "postgresraster", f"{source} (rast)"
        looks = [_hillshade(terrain), *_gaps(terrain)] if layer.name == _RELIEF else []
    else:
        kind, provider, source = "vector", "postgres", f"{source} (geom)"
        looks = list(ElementTree.fromstring(layer.style)) if layer.style else []
    if min_area is not None and stored and stored.measure and stored.kind != "Point":
        source += f" sql={stored.measure.column} >= {float(min_area)!r}"
    texts = {"id": key, "datasource": source, "layername": layer.name, "provider": provider}
    element = _with_texts("maplayer", texts | {"abstract": layer.comment or ""})
    # Editing a row would break the trees.
    element.attrib = {"type": kind, "readOnly": "0" if layer.is_saved else "1"}
    SubElement(element, "srs").append(_crs(reader, layer.srid))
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
    if terrain.min_z <= 0 <= terrain.max_z and terrain.row_counts[_RELIEF] == every_tile:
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


def _crs(reader: Reader, srid: int) -> Element:
    row = crs_spellings(reader, srid) or (_LOCAL_GRID, "", "")
    return _with_texts("spatialrefsys", dict(zip(("wkt", "proj4", "authid"), row, strict=True)))


def _with_texts(tag: str, texts: dict[str, str]) -> Element:
    element = Element(tag)
    for child, text in texts.items():
        SubElement(element, child).text = text
    return element
