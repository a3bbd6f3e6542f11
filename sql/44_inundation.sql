-- A river in flood, by height above drainage (Nobre et al. 2011; Zheng et al. 2018).

-- The reach that a link is in: its cells from the mouth up with their filled heights, the keys of
-- the cells by which other reaches enter it, and its length and slope. All are NULL if the link
-- drains less than the threshold.
CREATE OR REPLACE FUNCTION topo._channel(
    t topo.terrain, link topo.thalweg, threshold double precision,
    OUT rows integer[], OUT columns integer[], OUT floors double precision[], OUT mouths bigint[],
    OUT length double precision, OUT slope double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
#variable_conflict use_column
DECLARE
    top_id integer := link.id;
    outlet record;
    level_below double precision;
BEGIN
    IF link.drainage_area < threshold THEN
        RETURN;
    END IF;
    -- The larger branch is numbered first, so a reach's ids are consecutive.
    WHILE (SELECT count(*) = 1 FROM topo.thalweg
           WHERE terrain_id = t.id AND downstream_id = top_id AND drainage_area + 0 >= threshold) LOOP
        top_id := top_id + 1;
    END LOOP;
    WHILE (SELECT count(*) = 1 FROM topo.thalweg
           WHERE terrain_id = t.id AND downstream_id = link.downstream_id AND drainage_area + 0 >= threshold) LOOP
        link := topo._thalweg(t, link.downstream_id);
    END LOOP;

    SELECT max(ST_ZMax(geom)) FILTER (WHERE id < link.id) AS highest, min(id) AS id INTO outlet
    FROM topo.downstream(t.name, link.id);
    level_below := greatest(outlet.highest, ST_Z(ST_EndPoint(link.geom)));
    IF (SELECT is_sink FROM topo.thalweg_node
        WHERE terrain_id = t.id AND id = (topo._thalweg(t, outlet.id)).to_node_id) THEN
        PERFORM topo._terrain(t.name, 'depressions');
        SELECT greatest(level_below, topo._sink_level(t, r, c)) INTO level_below
        FROM topo._last_cell(t, topo._thalweg(t, outlet.id));
    END IF;

    SELECT array_agg(r ORDER BY area DESC), array_agg(c ORDER BY area DESC),
           array_agg(greatest(filled, level_below) ORDER BY area DESC)
    INTO rows, columns, floors
    FROM (SELECT r, c, area, max(z) OVER (ORDER BY area DESC) AS filled
          FROM (SELECT DISTINCT floor(ST_Y(vertex.geom))::integer, floor(ST_X(vertex.geom))::integer,
                       ST_M(vertex.geom), ST_Z(vertex.geom)
                FROM topo.thalweg AS part, ST_DumpPoints(topo._to_cells(t.transform, part.geom)) AS vertex
                WHERE terrain_id = t.id AND id BETWEEN link.id AND top_id AND ST_M(vertex.geom) >= threshold
                  AND (downstream_id IS NULL OR path[1] < ST_NPoints(part.geom))) AS cell (r, c, area, z)
         ) AS stream;
    mouths := ARRAY(SELECT topo._key(t.width, r, c)
                    FROM topo.thalweg, topo._vertex_cell(t, ST_PointN(geom, -2))
                    WHERE terrain_id = t.id AND downstream_id = top_id AND drainage_area + 0 >= threshold);
    length := (SELECT sum(part.length)
               FROM topo.thalweg AS whole,
                    topo._pruned_link(t.id, t.transform, whole.geom, whole.length, threshold) AS part
               WHERE terrain_id = t.id AND id BETWEEN link.id AND top_id);
    SELECT (floors[cardinality(floors)] - level_below) / _channel.length INTO slope;
END $$;

CREATE OR REPLACE FUNCTION topo._check_stages(stages double precision[])
RETURNS void LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    stage double precision;
BEGIN
    FOREACH stage IN ARRAY stages LOOP
        IF (stage >= 0 AND stage < 'Infinity') IS NOT TRUE THEN
            RAISE invalid_parameter_value USING HINT = 'It is measured from the stream''s bed.',
                MESSAGE = format('A stage must be a depth of 0 m or more, not %s', coalesce(stage::text, 'NULL'));
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION topo.inundation(
    terrain text, thalweg_id bigint, stage double precision, min_area double precision DEFAULT NULL)
RETURNS TABLE (area double precision, volume double precision, geom geometry)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    reach record := topo._channel(t, topo._thalweg(t, thalweg_id), topo._threshold(t, min_area));
BEGIN
    IF stage IS NULL OR reach IS NULL THEN
        RETURN;
    END IF;
    PERFORM topo._check_stages(ARRAY[stage]);
    RETURN QUERY
    WITH wet AS MATERIALIZED (
        SELECT r, c, stage - (sill - floor_z) AS depth
        FROM topo._backwater(t, reach.rows, reach.columns, reach.floors, stage, reach.mouths))
    SELECT coalesce(sum(cells * cell_area), 0), coalesce(sum(depth * cell_area), 0),
           (SELECT topo._cell_outline(t, array_agg(r), array_agg(c), array_agg(c)) FROM wet)
    FROM (SELECT r, count(*), sum(depth) FROM wet GROUP BY r) AS by_row (r, cells, depth),
         topo._row_area(t.id, r);
END $$;
COMMENT ON FUNCTION topo.inundation IS
    'The cells of a reach''s subbasin that are less than stage m above the stream cell they drain to.';

CREATE OR REPLACE FUNCTION topo.stage_table(
    terrain text, thalweg_id bigint, stages double precision[], min_area double precision DEFAULT NULL,
    manning_n double precision DEFAULT 0.06)
RETURNS TABLE (stage double precision, area double precision, volume double precision,
               top_width double precision, hydraulic_radius double precision, discharge double precision)
LANGUAGE plpgsql STABLE ROWS 10 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    reach record := topo._channel(t, topo._thalweg(t, thalweg_id), topo._threshold(t, min_area));
    roughness double precision := coalesce(manning_n, 0.06);
    rising double precision[] := ARRAY(SELECT DISTINCT unnest(stages) ORDER BY 1);
BEGIN
    IF roughness NOT BETWEEN 1e-6 AND 10 THEN
        RAISE invalid_parameter_value USING HINT = 'Most channels and floodplains have 0.02 to 0.15.',
            MESSAGE = format('manning_n must be above 0 and at most 10, not %s', manning_n);
    END IF;
    PERFORM topo._check_stages(stages);
    IF rising = '{}' OR reach IS NULL THEN
        RETURN;
    END IF;
    RETURN QUERY
    WITH wet AS (
        SELECT array_agg(r) AS rows, array_agg(sill - floor_z) AS hands, array_agg(drop) AS drops,
               topo._step_lengths(t, array_agg(r), array_agg(c), array_agg(to_r), array_agg(to_c)) AS steps
        FROM topo._backwater(t, reach.rows, reach.columns, reach.floors, rising[cardinality(rising)],
                             reach.mouths)
    ), added AS (  -- by the first stage that covers them
        SELECT first, sum(cells * cell_area) AS area, sum(hand * cell_area) AS ground,
               sum(bed * cell_area) AS bed
        FROM (SELECT width_bucket(hand, rising) + 1 AS first, r, count(*) AS cells, sum(hand) AS hand,
                     sum(sqrt(1 + coalesce(drop / nullif(step, 0), 0) ^ 2)) AS bed
              FROM wet, unnest(rows, hands, drops, steps) AS cell (r, hand, drop, step)
              GROUP BY 1, 2) AS by_row, topo._row_area(t.id, r)
        GROUP BY first
    ), covered AS (
        SELECT stage, coalesce(sum(area) OVER upward, 0) AS area, sum(bed) OVER upward AS bed,
               greatest(stage * sum(area) OVER upward - sum(ground) OVER upward, 0) AS volume
        FROM unnest(rising) WITH ORDINALITY AS level (stage, first) LEFT JOIN added USING (first)
        WINDOW upward AS (ORDER BY first)
    )
    SELECT stage, area, volume, area / reach.length, radius,
           volume / reach.length * radius ^ (2 / 3::float8) * sqrt(nullif(reach.slope, 0)) / roughness
    FROM unnest(stages) WITH ORDINALITY AS asked (stage, place) JOIN covered USING (stage),
         coalesce(volume / bed, 0) AS radius
    ORDER BY place;
END $$;
COMMENT ON FUNCTION topo.stage_table IS
    'At each stage, a reach''s flooded area and volume, its mean section, and Manning''s discharge in m³/s.';
