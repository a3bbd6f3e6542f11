-- What is kept for the measures of a basin. Each link's row must follow from its tributaries'.
CREATE OR REPLACE FUNCTION topo._check_values(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF t.row_counts ? 'basin_summary' THEN
        RETURN QUERY
        WITH basin AS MATERIALIZED (
            SELECT own.*, downstream_id, last_id, length
            FROM topo.thalweg LEFT JOIN topo.basin_summary AS own USING (terrain_id, id) WHERE terrain_id = t.id
        ), above AS (
            SELECT downstream_id AS id, min(z_min) AS z_min, max(z_max) AS z_max, min(filled_z) AS filled_z,
                   max(longest_path) AS longest_path, sum(stream_length) AS stream_length,
                   min(distance_to_outlet) AS nearest, max(distance_to_outlet) AS farthest
            FROM basin GROUP BY downstream_id
        )
        SELECT 'a basin''s summary holds its tributaries''', count(*)
        FROM basin LEFT JOIN above USING (id),
             LATERAL (SELECT basin.stream_length - coalesce(above.stream_length, 0)) AS link (steps)
        WHERE (source_id BETWEEN id AND last_id AND z_mean BETWEEN basin.z_min AND basin.z_max AND mean_slope >= 0
               -- A link of one outlet cell has a line, but takes no step.
               AND (abs(steps - length) < 1e-3 * length OR steps < 1e-3 AND downstream_id IS NULL)
               AND (above.id IS NULL
                    OR basin.z_min <= above.z_min AND basin.z_max >= above.z_max AND basin.filled_z <= above.filled_z
                       AND basin.longest_path > above.longest_path + steps - 1e-3
                       AND nearest = farthest AND abs(nearest - distance_to_outlet - steps) < 1e-3)) IS NOT TRUE;
    END IF;
    IF t.row_counts ? 'fill_tile' THEN
        RETURN QUERY
        SELECT 'fill tiles hold depths', count(*) FROM topo.fill_tile, ST_SummaryStats(rast) AS depth
        WHERE terrain_id = t.id AND (depth.min >= 0 AND depth.max > 0) IS NOT TRUE;
    END IF;
    IF t.row_counts -> 'attached_raster' <> '0' THEN
        RETURN QUERY SELECT * FROM topo._check_attached(t);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION topo._check_attached(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    WITH sums AS MATERIALIZED (
        SELECT sums.*, (sums.id >> 32)::integer AS raster_id, drainage_area,
               topo._attached_id((sums.id >> 32)::integer, downstream_id) AS below
        FROM topo.attached_sum AS sums
        LEFT JOIN topo.thalweg AS link ON link.terrain_id = t.id AND link.id = sums.id & 4294967295
        WHERE sums.terrain_id = t.id
    )
    SELECT 'an attached raster''s sums are those of the catchment and its tributaries', count(*)
    FROM sums FULL JOIN (SELECT below AS id, sum(area) AS area, sum(total) AS total, min(min), max(max)
                         FROM sums WHERE below IS NOT NULL GROUP BY below) AS above USING (id)
    WHERE topo._differs(sums.area, local_area + coalesce(above.area, 0))
       OR (sums.area <= drainage_area * (1 + 1e-6)) IS NOT TRUE OR sums.min > above.min OR sums.max < above.max
       -- Values of both signs may cancel, so rounding is judged by their size.
       OR abs(sums.total - local_total - coalesce(above.total, 0)) > 1e-6 * sums.area * greatest(-sums.min, sums.max)
    UNION ALL
    SELECT 'a basin''s classes are the raster''s, and fill its area', count(*)
    FROM sums JOIN topo.attached_raster AS raster ON raster.terrain_id = t.id AND raster.id = raster_id
    WHERE raster.classes IS NOT NULL
      AND (NOT sums.classes <@ raster.classes OR topo._differs(area, (SELECT sum(part) FROM unnest(class_areas) AS part)))
    UNION ALL
    SELECT 'an attached raster''s tiles hold what its sums say', count(*)
    FROM (SELECT * FROM topo.attached_raster WHERE terrain_id = t.id) AS raster
    FULL JOIN (SELECT raster_id AS id, min(cells.min), max(cells.max), sum(cells.count) AS count
               FROM topo.attached_tile, ST_SummaryStats(rast) AS cells
               WHERE terrain_id = t.id GROUP BY raster_id) AS tiles USING (id)
    FULL JOIN (SELECT raster_id AS id, min(min), max(max) FROM sums GROUP BY raster_id) AS summed USING (id)
    WHERE (tiles.count * (SELECT max(cell_area) FROM topo.grid_row WHERE terrain_id = t.id)
           >= coverage * t.area * (1 - 1e-6)) IS NOT TRUE
       OR tiles.min > least(summed.min, classes[1]) OR tiles.max < greatest(summed.max, classes[cardinality(classes)])
$$;
