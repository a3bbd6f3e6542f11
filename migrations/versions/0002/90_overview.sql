CREATE TABLE topo.overview_tile (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rast raster NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.overview_tile IS
    'A large DEM at an eighth of its resolution, for maps, in tiles of up to 64 × 64 cells.';
COMMENT ON COLUMN topo.overview_tile.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.overview_tile.id IS 'From 1 in reading order. Tiles with no data are left out.';
COMMENT ON COLUMN topo.overview_tile.rast IS 'The mean height of each 8 × 8 cells, m.';
