-- Whether water from beyond the data may join a basin.

-- Where it may come from: the id of each such void, and 0 for the edge. NULL in format 1.
CREATE OR REPLACE FUNCTION topo._sources_beyond(t topo.terrain, basin geometry)
RETURNS integer[] LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    box geometry := topo._to_cells(t.transform, ST_Envelope(basin));
    across integer := (t.width + 63) >> 6;
BEGIN
    IF t.format < 2 THEN
        RETURN NULL;
    END IF;
    RETURN ARRAY(
        WITH cell AS MATERIALIZED (
            SELECT r, c, void_id FROM topo.entry, unnest(rows, columns, void_ids) AS cell (r, c, void_id)
            WHERE terrain_id = t.id
              AND (id - 1) / across BETWEEN floor(ST_YMin(box) / 64) AND floor(ST_YMax(box) / 64)
              AND (id - 1) % across BETWEEN floor(ST_XMin(box) / 64) AND floor(ST_XMax(box) / 64))
        SELECT void_id
        FROM (SELECT void_id, ST_Collect(topo._cell_centre(t, r, c)) AS centres FROM cell
              GROUP BY void_id OFFSET 0) AS source
        WHERE ST_Intersects(basin, centres) ORDER BY void_id);
END $$;

-- The same for the basin of a cell, on the link `link_id` or on none. Most links settle it at once.
CREATE OR REPLACE FUNCTION topo._sources_beyond(t topo.terrain, basin geometry, link_id integer)
RETURNS integer[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF EXISTS (SELECT FROM topo.thalweg WHERE terrain_id = t.id AND id = link_id AND NOT may_be_larger) THEN
        RETURN '{}';
    END IF;
    RETURN topo._sources_beyond(t, basin);
END $$;

-- topo.basin_at with what may cut the basin short: the edge, and the void that swallows most.
CREATE OR REPLACE FUNCTION topo._doubted_basin_at(
    terrain text, point geometry, snap_radius double precision, expected_area double precision,
    min_area double precision)
RETURNS TABLE (area double precision, outlet geometry, snap_distance double precision,
               touches_edge boolean, geom geometry, thalweg_id integer, may_be_larger boolean,
               is_cut_by_edge boolean, void_id integer, void_drainage_area double precision,
               void_place geometry)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
BEGIN
    RETURN QUERY
    SELECT basin.*, sources <> '{}', 0 = ANY (sources), void.id, void.drainage_area,
           ST_PointOnSurface(void.geom)
    FROM topo.basin_at(terrain, point, snap_radius, expected_area, min_area) AS basin
    CROSS JOIN topo._sources_beyond(t, basin.geom, basin.thalweg_id) AS sources
    LEFT JOIN LATERAL (SELECT * FROM topo.void WHERE terrain_id = t.id AND id = ANY (sources)
                       ORDER BY id LIMIT 1) AS void ON true;
END $$;
