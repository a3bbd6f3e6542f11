CREATE TABLE topo.basin_summary (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    source_id integer NOT NULL,
    source_row integer NOT NULL,
    source_column integer NOT NULL,
    longest_path double precision NOT NULL,
    distance_to_outlet double precision NOT NULL,
    stream_length double precision NOT NULL,
    filled_z double precision NOT NULL,
    z_min double precision NOT NULL,
    z_mean double precision NOT NULL,
    z_max double precision NOT NULL,
    mean_slope double precision NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.basin_summary IS 'What the basin of each thalweg link holds.';
COMMENT ON COLUMN topo.basin_summary.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.basin_summary.id IS 'That of its thalweg.';
COMMENT ON COLUMN topo.basin_summary.source_id IS 'The catchment that holds the basin''s farthest cell.';
COMMENT ON COLUMN topo.basin_summary.source_row IS 'Row of the farthest cell, from 0; of equals, the first.';
COMMENT ON COLUMN topo.basin_summary.source_column IS 'Column of the farthest cell, from 0.';
COMMENT ON COLUMN topo.basin_summary.longest_path IS 'From the farthest cell to the link''s lower end, m.';
COMMENT ON COLUMN topo.basin_summary.distance_to_outlet IS
    'From the link''s lower end to the centre of its outlet''s cell, m.';
COMMENT ON COLUMN topo.basin_summary.stream_length IS 'Of the link and all that drain into it, m.';
COMMENT ON COLUMN topo.basin_summary.filled_z IS 'The greatest height from the link''s lower end to its outlet, m.';
COMMENT ON COLUMN topo.basin_summary.z_min IS 'The lowest height, m.';
COMMENT ON COLUMN topo.basin_summary.z_mean IS 'The mean height, weighted by cell area, m.';
COMMENT ON COLUMN topo.basin_summary.z_max IS 'The greatest height, m.';
COMMENT ON COLUMN topo.basin_summary.mean_slope IS 'By Horn''s method, weighted by cell area, m/m.';

CREATE TABLE topo.fill_tile (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    rast raster NOT NULL
) PARTITION BY LIST (terrain_id);
CREATE INDEX ON topo.fill_tile USING gist (ST_ConvexHull(rast));
COMMENT ON TABLE topo.fill_tile IS
    'How deep depressions fill, in a terrain with sinks, rivers or walls. In others, the way down tells.';
COMMENT ON COLUMN topo.fill_tile.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.fill_tile.id IS 'That of the height tile of the same cells. Dry tiles are left out.';
COMMENT ON COLUMN topo.fill_tile.rast IS 'Depths, m.';

CREATE TABLE topo.attached_raster (
    terrain_id integer NOT NULL,
    id integer NOT NULL,
    name text NOT NULL,
    classes integer[],
    coverage double precision NOT NULL,
    source text NOT NULL,
    files text[] NOT NULL,
    notes text[] NOT NULL
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.attached_raster IS 'The other rasters, such as rain, that are kept on the terrain''s cells.';
COMMENT ON COLUMN topo.attached_raster.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.attached_raster.id IS 'From 1.';
COMMENT ON COLUMN topo.attached_raster.name IS 'What the functions know it by.';
COMMENT ON COLUMN topo.attached_raster.classes IS 'Those that it has on the terrain, in order; NULL if it is continuous.';
COMMENT ON COLUMN topo.attached_raster.coverage IS 'The share of the terrain''s area that has a value.';
COMMENT ON COLUMN topo.attached_raster.source IS 'What it was read from.';
COMMENT ON COLUMN topo.attached_raster.files IS 'Its files, which no result may replace.';
COMMENT ON COLUMN topo.attached_raster.notes IS 'Every assumption and warning of attaching it.';

CREATE TABLE topo.attached_tile (
    terrain_id integer NOT NULL,
    id bigint NOT NULL,
    raster_id integer NOT NULL,
    rast raster NOT NULL
) PARTITION BY LIST (terrain_id);
CREATE INDEX ON topo.attached_tile USING gist (ST_ConvexHull(rast));
COMMENT ON TABLE topo.attached_tile IS 'The attached rasters, compressed, in the tiles of the heights.';
COMMENT ON COLUMN topo.attached_tile.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.attached_tile.id IS 'raster_id × 2³² + the id of the height tile. Empty tiles are left out.';
COMMENT ON COLUMN topo.attached_tile.raster_id IS 'Its attached_raster.';
COMMENT ON COLUMN topo.attached_tile.rast IS 'Values or classes.';

CREATE TABLE topo.attached_sum (
    terrain_id integer NOT NULL,
    id bigint NOT NULL,
    local_area double precision NOT NULL,
    area double precision NOT NULL,
    local_total double precision,
    total double precision,
    min double precision,
    max double precision,
    classes integer[],
    class_areas double precision[]
) PARTITION BY LIST (terrain_id);
COMMENT ON TABLE topo.attached_sum IS 'What each attached raster comes to in the basin of each thalweg link.';
COMMENT ON COLUMN topo.attached_sum.terrain_id IS 'Its terrain.';
COMMENT ON COLUMN topo.attached_sum.id IS
    'The attached_raster''s id × 2³² + the thalweg''s. Basins with no value are left out.';
COMMENT ON COLUMN topo.attached_sum.local_area IS 'Of the link''s own catchment''s cells that have a value, m².';
COMMENT ON COLUMN topo.attached_sum.area IS 'Of the basin''s cells that have a value, m².';
COMMENT ON COLUMN topo.attached_sum.local_total IS 'Value × m² over the link''s own catchment; NULL for classes.';
COMMENT ON COLUMN topo.attached_sum.total IS 'Value × m² over the basin; NULL for classes.';
COMMENT ON COLUMN topo.attached_sum.min IS 'The basin''s least value; NULL for classes.';
COMMENT ON COLUMN topo.attached_sum.max IS 'The basin''s greatest value; NULL for classes.';
COMMENT ON COLUMN topo.attached_sum.classes IS 'Those in the basin, in order; NULL for a continuous raster.';
COMMENT ON COLUMN topo.attached_sum.class_areas IS 'The area of each, m².';
