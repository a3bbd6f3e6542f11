CREATE TABLE topo.pit_mouth (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rows integer[] NOT NULL,
    columns integer[] NOT NULL,
    leaf_ids integer[] NOT NULL,
    outermost_ids integer[] NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.pit_mouth IS
    'The last cells of the pit basins, by tile. A cell is in the basin of the first on its way down.';
COMMENT ON COLUMN topo.pit_mouth.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.pit_mouth.id IS 'That of their height tile.';
COMMENT ON COLUMN topo.pit_mouth.rows IS 'Each cell''s row, from 0.';
COMMENT ON COLUMN topo.pit_mouth.columns IS 'Each cell''s column, from 0.';
COMMENT ON COLUMN topo.pit_mouth.leaf_ids IS 'For each cell, the leaf depression that it drains to; 0 for none.';
COMMENT ON COLUMN topo.pit_mouth.outermost_ids IS 'The outermost depression that holds each leaf; 0 for none.';

ALTER TABLE topo.flood_lake ADD COLUMN fullness double precision, ADD COLUMN spill_volume double precision;
COMMENT ON COLUMN topo.flood_lake.fullness IS
    'Its volume over that of its depression; NULL for a flood that was stored in format 1.';
COMMENT ON COLUMN topo.flood_lake.spill_volume IS
    'What overflows from it, or what its sink swallows, m³; NULL for a flood that was stored in format 1.';
