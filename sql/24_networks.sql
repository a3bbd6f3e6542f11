-- Links are numbered depth first, larger first. So a reach's own catchments are two ranges of ids,
-- on either side of the basins of the reaches above it.
CREATE OR REPLACE FUNCTION topo.subbasins(terrain text, min_area double precision DEFAULT NULL)
RETURNS TABLE (id integer, downstream_id integer, strahler integer, area double precision,
               drainage_area double precision, geom geometry)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    reaches record := topo._thalweg_reaches(t.id, threshold);
BEGIN
    RETURN QUERY
    SELECT r.id, reaches.firsts[r.parent_rank], r.strahler, lowest.drainage_area - above.area, lowest.drainage_area,
           CASE WHEN r.id = r.top_id AND above.last_id = lowest.last_id
           THEN (SELECT geom FROM topo.catchment WHERE terrain_id = t.id AND id = r.id)
           ELSE topo._cells_on_right(ARRAY(
               SELECT CASE WHEN right_id BETWEEN r.id AND r.top_id OR right_id BETWEEN above.last_id + 1 AND lowest.last_id
                           THEN geom ELSE ST_Reverse(geom) END
               FROM (VALUES (0, r.id - 1, r.id, r.top_id),  -- Each pair of a range inside and one outside
                            (0, r.id - 1, above.last_id + 1, lowest.last_id),
                            (r.id, r.top_id, r.top_id + 1, above.last_id),
                            (r.id, r.top_id, lowest.last_id + 1, 2147483647),
                            (r.top_id + 1, above.last_id, above.last_id + 1, lowest.last_id),
                            (above.last_id + 1, lowest.last_id, lowest.last_id + 1, 2147483647)
                    ) AS ranges (least_low, most_low, least_high, most_high),
                    LATERAL (SELECT right_id, geom FROM topo.divide
                             WHERE terrain_id = t.id AND least_low <= most_low AND least_high <= most_high
                               AND point(low_id, high_id) <@ box(point(least_low, least_high), point(most_low, most_high))
                             OFFSET 0) AS divide))
           END
    FROM unnest(reaches.firsts, reaches.tops, reaches.parent_ranks, reaches.strahlers)
             AS r (id, top_id, parent_rank, strahler),
         LATERAL (SELECT last_id, drainage_area FROM topo.thalweg
                  WHERE terrain_id = t.id AND id = r.id OFFSET 0) AS lowest,
         LATERAL (SELECT coalesce(max(last_id) FILTER (WHERE drainage_area >= threshold), r.top_id),
                         coalesce(sum(drainage_area) FILTER (WHERE drainage_area >= threshold), 0)
                  FROM topo.thalweg WHERE terrain_id = t.id AND downstream_id = r.top_id
                 ) AS above (last_id, area);
END $$;
COMMENT ON FUNCTION topo.subbasins IS
    'For each reach of topo.thalwegs, the cells that drain straight into it; MultiPolygon.';

-- A stream is a chain of reaches of one order. Its mouth gives its basin's area and fill.
CREATE OR REPLACE FUNCTION topo.horton_table(
    terrain text, min_area double precision DEFAULT NULL, ordering text DEFAULT 'horton',
    thalweg_id bigint DEFAULT NULL)
RETURNS TABLE (stream_order integer, count integer, mean_length double precision,
               mean_area double precision, total_area double precision, fill_depth double precision,
               mean_fill_volume double precision, fill_volume double precision)
LANGUAGE plpgsql STABLE ROWS 10 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    outlet topo.thalweg := topo._thalweg(t, thalweg_id);
    first integer := coalesce(outlet.id, 1);
    last integer := coalesce(outlet.last_id, 2147483647);
    scale double precision := topo._metres_per_unit(t);
    r record;
    orders integer[];
BEGIN
    IF ordering NOT IN ('horton', 'strahler') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('Unknown ordering %L', ordering),
            HINT = 'Use horton or strahler.';
    END IF;
    r := topo._thalweg_reaches(t.id, threshold, first, last);
    orders := CASE ordering WHEN 'strahler' THEN r.strahlers ELSE r.hortons END;
    RETURN QUERY
    WITH total AS (
        SELECT orders[rank] AS stream_order, sum(part.length) AS length,
               count(*) FILTER (WHERE is_mouth)::integer AS count,
               sum(drainage_area) FILTER (WHERE is_mouth) AS area, sum(fill_volume) FILTER (WHERE is_mouth) AS volume
        FROM (SELECT *, id = r.firsts[rank] AND orders[rank] IS DISTINCT FROM orders[r.parent_ranks[rank]] AS is_mouth
              FROM (SELECT id, width_bucket(id, r.firsts) AS rank, drainage_area, fill_volume, length, geom
                    FROM topo.thalweg
                    WHERE terrain_id = t.id AND drainage_area >= threshold AND id BETWEEN first AND last
                    OFFSET 0) AS ranked OFFSET 0) AS link,
             topo._pruned_link(t.id, t.transform, link.geom, link.length, threshold, scale) AS part
        GROUP BY 1
    )
    SELECT stream_order, count, length / count, area / count, area, volume / area, volume / count, volume
    FROM total ORDER BY 1;
END $$;
COMMENT ON FUNCTION topo.horton_table IS
    'For each order: its streams'' count, length and area, and what their basins'' depressions hold.';
