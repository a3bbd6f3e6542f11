-- Links are numbered depth first, larger first. So a reach's own catchments are two ranges of ids,
-- on either side of the basins of the reaches above it. Each divide is sought once, from the range
-- of its lower id.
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
    WITH reach AS MATERIALIZED (
        SELECT r.*, lowest.*, above.last_id AS last_above, lowest.drainage_area - above.area AS area
        FROM unnest(reaches.firsts, reaches.tops, reaches.parent_ranks, reaches.strahlers)
                 AS r (id, top_id, parent_rank, strahler),
             LATERAL (SELECT last_id, drainage_area FROM topo.thalweg
                      WHERE terrain_id = t.id AND id = r.id OFFSET 0) AS lowest,
             LATERAL (SELECT max(last_id), coalesce(sum(drainage_area), 0) FROM topo.thalweg
                      WHERE terrain_id = t.id AND downstream_id = r.top_id AND drainage_area + 0 >= threshold
                     ) AS above (last_id, area)
    ), span AS MATERIALIZED (  -- All ids as ranges, each with its reach or 0
        SELECT first, lead(first - 1, 1, 2147483647) OVER (ORDER BY first) AS last, max(owner) AS owner
        FROM (SELECT id, id FROM reach
              UNION ALL SELECT last_above + 1, id FROM reach WHERE last_above < last_id
              UNION ALL SELECT last_id + 1, 0 FROM reach WHERE parent_rank = 0
              UNION ALL SELECT 0, 0) AS start (first, owner)
        GROUP BY first
    ), border AS (
        SELECT owner AS low_owner, divide.*, (SELECT array_agg(owner ORDER BY first) FROM span)[
                   width_bucket(high_id, (SELECT array_agg(first ORDER BY first) FROM span))] AS high_owner
        FROM span, LATERAL (
            SELECT high_id, right_id = low_id AS is_low_right, geom FROM topo.divide
            WHERE terrain_id = t.id AND point(low_id, high_id) <@ box(point(first, last + 0.5::float8), point(last, 3e9))
            OFFSET 0) AS divide
        OFFSET 0
    ), side AS (
        SELECT unnest(ARRAY[low_owner, high_owner]) AS id, unnest(ARRAY[is_low_right, NOT is_low_right]) AS is_right, geom
        FROM border WHERE low_owner <> high_owner
    )
    SELECT id, reaches.firsts[parent_rank], strahler, area, drainage_area,
           CASE WHEN id = top_id AND coalesce(last_above, id) = last_id
                THEN (SELECT geom FROM topo.catchment WHERE terrain_id = t.id AND id = reach.id)
                ELSE topo._cells_on_right(lines) END
    FROM reach
    LEFT JOIN (SELECT id, array_agg(CASE WHEN is_right THEN geom ELSE ST_Reverse(geom) END) AS lines
               FROM (SELECT * FROM side WHERE id > 0 ORDER BY id) AS sorted GROUP BY id) AS outline USING (id)
    ORDER BY id;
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
