CREATE TABLE topo.void (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    cell_count bigint NOT NULL,
    area double precision NOT NULL,
    drainage_area double precision NOT NULL,
    is_bridged boolean NOT NULL,
    geom geometry NOT NULL
) PARTITION BY LIST (terrain_id);
CREATE INDEX ON topo.void USING gist (geom);
COMMENT ON TABLE topo.void IS 'The holes in the DEM, and the seams between its tiles.';
COMMENT ON COLUMN topo.void.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.void.id IS 'From 1, those that swallow most first.';
COMMENT ON COLUMN topo.void.cell_count IS 'Its cells.';
COMMENT ON COLUMN topo.void.area IS 'Of its cells, m².';
COMMENT ON COLUMN topo.void.drainage_area IS 'What drains into it and so leaves the terrain, m².';
COMMENT ON COLUMN topo.void.is_bridged IS 'Whether water crosses it, on the heights of bridge_tile.';
COMMENT ON COLUMN topo.void.geom IS 'MultiPolygon.';

CREATE TABLE topo.bridge_tile (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rast raster NOT NULL
) PARTITION BY LIST (terrain_id);
CREATE INDEX ON topo.bridge_tile USING gist (ST_ConvexHull(rast));
COMMENT ON TABLE topo.bridge_tile IS 'Each height tile that has a bridged void, with the heights guessed for it.';
COMMENT ON COLUMN topo.bridge_tile.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.bridge_tile.id IS 'That of the height tile of the same cells.';
COMMENT ON COLUMN topo.bridge_tile.rast IS 'Heights, m.';

CREATE TABLE topo.coast (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rows integer[] NOT NULL,
    columns integer[] NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.coast IS 'The cells beside the sea, by tile.';
COMMENT ON COLUMN topo.coast.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.coast.id IS 'That of their height tile.';
COMMENT ON COLUMN topo.coast.rows IS 'Each cell''s row, from 0.';
COMMENT ON COLUMN topo.coast.columns IS 'Each cell''s column, from 0.';

CREATE TABLE topo.sink (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rows integer[] NOT NULL,
    columns integer[] NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.sink IS 'The pits that keep their water, by tile.';
COMMENT ON COLUMN topo.sink.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.sink.id IS 'That of their height tile.';
COMMENT ON COLUMN topo.sink.rows IS 'Each cell''s row, from 0.';
COMMENT ON COLUMN topo.sink.columns IS 'Each cell''s column, from 0.';

CREATE TABLE topo.entry (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rows integer[] NOT NULL,
    columns integer[] NOT NULL,
    void_ids integer[] NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.entry IS
    'The cells at which water from beyond the data may join, by tile. A basin that has one may be larger.';
COMMENT ON COLUMN topo.entry.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.entry.id IS 'That of their height tile.';
COMMENT ON COLUMN topo.entry.rows IS 'Each cell''s row, from 0.';
COMMENT ON COLUMN topo.entry.columns IS 'Each cell''s column, from 0.';
COMMENT ON COLUMN topo.entry.void_ids IS 'For each cell, the void from which that water comes; 0 for the edge.';
