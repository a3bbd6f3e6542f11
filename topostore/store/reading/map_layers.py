"""What a GIS client needs to know of a terrain: its layers and their styles, extent and CRS."""

from typing import NamedTuple

from topostore.store.reading.queries import Reader
from topostore.tables.catalogue import CATALOGUE, GROUPS

_MAP_LAYERS = """
WITH t AS (SELECT topo._terrain(%s, '') AS terrain), layer AS (
    SELECT name, relation, false AS is_saved, topo._style(terrain, name) AS style
    FROM t, topo._partitions(terrain)
    WHERE ((terrain).row_counts ->> name)::bigint > 0 AND NOT (topo._entry_of(name)).internal
    UNION ALL
    SELECT name, relation, true, topo._saved_style(relation, kind) FROM t, topo._saved_layers()
    WHERE schema = (terrain).layer_schema AND has_table_privilege(relation, 'SELECT')
)
SELECT name, is_saved, obj_description(relation, 'pg_class'), style::text,
       CASE WHEN is_saved THEN postgis_typmod_srid(atttypmod) ELSE (terrain).srid END
FROM t, layer JOIN pg_attribute ON attrelid = relation
WHERE attname = 'geom' OR attname = 'rast' AND NOT is_saved ORDER BY name
"""


class MapLayer(NamedTuple):
    name: str
    is_saved: bool
    comment: str | None
    style: str | None
    """As QML."""
    srid: int

    @property
    def group(self) -> str:
        return "saved" if self.is_saved else CATALOGUE[self.name].group

    @property
    def place(self) -> tuple[int, int]:
        """From the top of the map down."""
        return GROUPS.index(self.group), 0 if self.is_saved else list(CATALOGUE).index(self.name)


def map_layers(reader: Reader) -> list[MapLayer]:
    """The tables that have something to draw, and the saved layers, by name."""
    return [MapLayer(*row) for row in reader.connection.execute(_MAP_LAYERS, [reader.terrain.name])]


def extent(reader: Reader) -> tuple[float, float, float, float]:
    query = """SELECT ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
               FROM Box2D((SELECT geom FROM topo.terrain WHERE id = %s)) AS box"""
    return next(reader.connection.execute(query, [reader.terrain.id]))


def crs_spellings(reader: Reader, srid: int) -> tuple[str, str, str] | None:
    """As WKT, for PROJ, and by its authority's code."""
    query = """SELECT coalesce(srtext, ''), coalesce(proj4text, ''),
                      coalesce(auth_name || ':' || auth_srid, '')
               FROM spatial_ref_sys WHERE srid = %s"""
    return reader.connection.execute(query, [srid]).fetchone()
