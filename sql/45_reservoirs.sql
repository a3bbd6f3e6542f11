-- The water behind a dam, which is taken to follow the basin's divide from a point to either side.

-- The dam's cell, placed as basin_at places a point, and its height.
CREATE OR REPLACE FUNCTION topo._dam_site(
    t topo.terrain, point geometry, snap_radius double precision,
    OUT r integer, OUT c integer, OUT z double precision)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF coalesce(snap_radius, 0) = 0 THEN
        SELECT cell.r, cell.c INTO r, c FROM topo._cell(t, point) AS cell;
    ELSE
        SELECT cell.r, cell.c INTO r, c
        FROM topo.basin_at(t.name, point, snap_radius), topo._vertex_cell(t, outlet) AS cell;
    END IF;
    z := (topo._heights(t.id, topo._tile_id(t.width, r, c)))[(r & 63) + 1][(c & 63) + 1];
END $$;

-- The cells below a level that are joined to the dam's within its basin. The dam's comes first.
CREATE OR REPLACE FUNCTION topo._pool(t topo.terrain, dam_r integer, dam_c integer, level double precision)
RETURNS TABLE (r integer, c integer, z double precision) LANGUAGE plpgsql STABLE AS $$
#variable_conflict use_column
DECLARE
    basin geometry;
BEGIN
    IF abs(level) >= 'Infinity' THEN
        RAISE invalid_parameter_value USING MESSAGE = format('level must be a height in metres, not %s', level);
    END IF;
    IF NOT t.row_counts ?| '{river, wall}' THEN
        -- With the floor at the level and no rise, no rounding enters the comparison.
        RETURN QUERY SELECT r, c, z
        FROM topo._backwater(t, ARRAY[dam_r], ARRAY[dam_c], ARRAY[level], 0, '{}', '-Infinity');
        RETURN;
    END IF;
    -- Steered water does not take the lowest way, so a lake may go round where its stream goes over.
    SELECT ST_SetSRID(topo._to_cells(t.transform, geom), 0) INTO basin
    FROM topo.basin_at(t.name, topo._cell_centre(t, dam_r, dam_c));
    RETURN QUERY
    SELECT r, c, heights[(r & 63) + 1][(c & 63) + 1]
    FROM (SELECT unnest(array_agg(r)) AS r, unnest(array_agg(c)) AS c, topo._heights(t.id, tile) AS heights
          FROM topo._wet_runs(t, ARRAY[dam_r], ARRAY[dam_c], level, basin),
               generate_series(first, last) AS c, topo._tile_id(t.width, r, c) AS tile
          GROUP BY tile) AS cell
    ORDER BY (r, c) <> (dam_r, dam_c);
END $$;

-- Whether a pool, whose first cell is the dam's, would leak anywhere but through the dam. It leaks
-- where it lies beside lower ground or the edge of the data. The dam is the leaking cells that adjoin
-- its site, as far as a pass: a fall of a quarter of the pool's relief. It needs a dry bank to end on.
CREATE OR REPLACE FUNCTION topo._overflows(
    t topo.terrain, rows integer[], columns integer[], heights double precision[], level double precision)
RETURNS boolean LANGUAGE plpgsql STABLE STRICT SET enable_nestloop = off AS $$
DECLARE
    pass CONSTANT integer := 10;  -- in steps, of which the relief has 40
    step double precision := greatest((SELECT max(z) FROM unnest(heights) AS z) - heights[1], 1e-9) / 40;
    stride CONSTANT bigint := t.width + 2;
    site CONSTANT bigint := rows[1] * stride + columns[1];
    has_walls CONSTANT boolean := t.options ->> 'holes' IS NOT DISTINCT FROM 'barrier';
    crests jsonb;  -- of the leaking cells by key, in steps above the site
    has_bank boolean;
BEGIN
    WITH wet AS MATERIALIZED (
        SELECT * FROM unnest(rows, columns, heights) AS wet (r, c, z)
    ), beside AS (
        SELECT r, c, z, r + way / 3 - 1 AS near_r, c + way % 3 - 1 AS near_c
        FROM (SELECT *, unnest('{0, 1, 2, 3, 5, 6, 7, 8}'::integer[]) AS way FROM wet) AS ways
        UNION ALL
        SELECT r, c, z, near_r, near_c FROM wet JOIN (
            SELECT from_row, from_column, to_row, to_column FROM topo.culvert WHERE terrain_id = t.id
            UNION ALL
            SELECT to_row, to_column, from_row, from_column FROM topo.culvert WHERE terrain_id = t.id
        ) AS ends (r, c, near_r, near_c) USING (r, c)
    ), by_tile AS MATERIALIZED (
        SELECT tile, array_agg(r * stride + c) AS keys, array_agg(z) AS own,
               array_agg(near_r) AS near_rows, array_agg(near_c) AS near_columns
        FROM (SELECT *, CASE WHEN near_r BETWEEN 0 AND t.height - 1 AND near_c BETWEEN 0 AND t.width - 1
                             THEN topo._tile_id(t.width, near_r, near_c) END AS tile
              FROM beside WHERE NOT EXISTS (SELECT FROM wet WHERE (wet.r, wet.c) = (near_r, near_c))) AS dry
        GROUP BY tile
    ), shore AS MATERIALIZED (
        SELECT key, z, coalesce(ground[(near_r & 63) + 1][(near_c & 63) + 1], CASE
                   WHEN has_walls AND EXISTS (
                       SELECT FROM topo.void WHERE terrain_id = t.id
                       AND ST_Intersects(geom, topo._cell_centre(t, near_r, near_c)))
                   THEN 'Infinity' ELSE '-Infinity' END::float8) AS beyond
        FROM (SELECT unnest(keys) AS key, unnest(own) AS z, unnest(near_rows) AS near_r,
                     unnest(near_columns) AS near_c, ground
              FROM (SELECT *, topo._heights(t.id, tile) AS ground FROM by_tile OFFSET 0) AS read) AS cell
    )
    SELECT (SELECT jsonb_object_agg(key, crest) FROM (
                SELECT key, floor(least(greatest(greatest(min(z), min(beyond)) - heights[1], 0) / step, 40))
                FROM shore WHERE beyond < level GROUP BY key) AS leaking (key, crest)),
           EXISTS (SELECT FROM shore WHERE beyond >= level)
    INTO crests, has_bank;
    RETURN NOT has_bank OR EXISTS (
        WITH RECURSIVE dam (key, highest) AS (
            SELECT site, 0
            UNION
            SELECT key, greatest(highest, (crests ->> key::text)::integer)
            FROM (SELECT key + unnest(ARRAY[-stride - 1, -stride, 1 - stride, -1, 1,
                                            stride - 1, stride, stride + 1]) AS key, highest FROM dam) AS near
            WHERE (crests ->> key::text)::integer >= highest - pass)
        SELECT jsonb_object_keys(crests)::bigint EXCEPT SELECT key FROM dam);
END $$;

CREATE OR REPLACE FUNCTION topo.reservoir(
    terrain text, point geometry, level double precision, snap_radius double precision DEFAULT 0)
RETURNS TABLE (area double precision, volume double precision, overflows boolean, geom geometry)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain);
    dam record;
    rows integer[]; columns integer[]; heights double precision[];
BEGIN
    PERFORM topo._check_snapping('snap_radius', snap_radius, NULL);
    IF terrain IS NULL OR point IS NULL OR level IS NULL THEN
        RETURN;
    END IF;
    dam := topo._dam_site(t, point, snap_radius);
    SELECT array_agg(r), array_agg(c), array_agg(z) INTO rows, columns, heights
    FROM topo._pool(t, dam.r, dam.c, level);
    RETURN QUERY
    SELECT coalesce(sum(cells * cell_area), 0), coalesce(sum(depth * cell_area), 0),
           coalesce(topo._overflows(t, rows, columns, heights, level), false),
           topo._cell_outline(t, rows, columns, columns)
    FROM (SELECT r, count(*), sum(level - z) FROM unnest(rows, heights) AS wet (r, z) GROUP BY r
         ) AS by_row (r, cells, depth), topo._row_area(t.id, r);
END $$;
COMMENT ON FUNCTION topo.reservoir IS
    'The water behind a dam at a point, up to a height in m, and whether it would escape elsewhere.';
