CREATE TABLE topo.river (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    line integer NOT NULL,
    geom geometry NOT NULL
) PARTITION BY LIST (terrain_id);
CREATE INDEX ON topo.river USING gist (geom);
COMMENT ON TABLE topo.river IS 'The mapped lines that water was made to follow.';
COMMENT ON COLUMN topo.river.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.river.id IS 'From 1, in the order given.';
COMMENT ON COLUMN topo.river.line IS 'Its place among the features given, from 1.';
COMMENT ON COLUMN topo.river.geom IS 'LineString, as it was given.';

CREATE TABLE topo.wall (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    line integer NOT NULL,
    geom geometry NOT NULL
) PARTITION BY LIST (terrain_id);
CREATE INDEX ON topo.wall USING gist (geom);
COMMENT ON TABLE topo.wall IS 'The mapped lines that water was kept from crossing.';
COMMENT ON COLUMN topo.wall.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.wall.id IS 'From 1, in the order given.';
COMMENT ON COLUMN topo.wall.line IS 'Its place among the features given, from 1.';
COMMENT ON COLUMN topo.wall.geom IS 'LineString, as it was given.';
