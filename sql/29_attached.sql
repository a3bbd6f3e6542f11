-- What an attached raster comes to in a basin. Only cells of one catchment are walked;
-- topo.attached_sum gives the rest. What reads the attached tables is VOLATILE, as topo._terrain is,
-- so that a query which waited for an attach sees the new rows.

-- A raster by name. Unless `of_classes` is NULL, one of the other sort is refused.
CREATE OR REPLACE FUNCTION topo._attached(t topo.terrain, raster text, of_classes boolean DEFAULT NULL)
RETURNS topo.attached_raster LANGUAGE plpgsql VOLATILE AS $$
DECLARE
    attached topo.attached_raster;
BEGIN
    IF t.id IS NULL OR raster IS NULL THEN
        RETURN NULL;
    END IF;
    SELECT * INTO attached FROM topo.attached_raster WHERE terrain_id = t.id AND name = raster;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('The terrain %L has no raster named %L', t.name, raster),
            HINT = coalesce((SELECT 'Its rasters are: ' || string_agg(quote_literal(name), ', ' ORDER BY name)
                             FROM topo.attached_raster WHERE terrain_id = t.id),
                            'Add one with: topostore attach');
    END IF;
    IF of_classes AND attached.classes IS NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = format('The raster %L has no classes', raster),
            HINT = 'Ask for its basin_value, or attach it again with --classes.';
    ELSIF NOT of_classes AND attached.classes IS NOT NULL THEN
        RAISE invalid_parameter_value USING HINT = 'Ask for its basin_classes.',
            MESSAGE = format('The raster %L holds classes, which have no mean', raster);
    END IF;
    RETURN attached;
END $$;

-- The id of an attached raster's row for a tile or a link.
CREATE OR REPLACE FUNCTION topo._attached_id(raster_id integer, id integer)
RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT (raster_id::bigint << 32) + id
$$;

-- The cells of its own catchment that drain through cell (r, c). NULL if that is all of it.
CREATE OR REPLACE FUNCTION topo._part_above(
    t topo.terrain, r integer, c integer, link_id integer, OUT rows integer[], OUT columns integer[])
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF link_id IS NULL OR topo._last_cell(t, topo._thalweg(t, link_id)) <> (r, c) THEN
        SELECT cells.rows, cells.columns INTO rows, columns
        FROM topo._cells_above(t, r, c, coalesce(topo._mouths(t, link_id), '{}')) AS cells;
    END IF;
END $$;

-- A basin in parts: each cell of its topo._part_above, and each whole basin that it holds.
-- `area` is that of a part, and `covered` that with a value. A cell's class is its `min`.
CREATE OR REPLACE FUNCTION topo._attached_parts(
    t topo.terrain, raster_id integer, own_rows integer[], own_columns integer[], link_id integer)
RETURNS TABLE (area double precision, covered double precision, total double precision,
               min double precision, max double precision, classes integer[], class_areas double precision[])
LANGUAGE plpgsql VOLATILE AS $$
DECLARE
    rows integer[]; columns integer[];
    areas double precision[];
    tiles integer[];
    tile integer;
    tile_values double precision[];
    whole integer[] := ARRAY[link_id];
BEGIN
    IF own_rows IS NOT NULL THEN
        SELECT array_agg(y), array_agg(x), array_agg(id), (topo._row_sizes(t, min(y), max(y))).areas
        INTO rows, columns, tiles, areas
        FROM (SELECT *, topo._tile_id(t.width, y, x) AS id FROM unnest(own_rows, own_columns) AS cell (y, x)
              ORDER BY id) AS by_tile;
        FOR at IN 1 .. cardinality(rows) LOOP
            IF tile IS DISTINCT FROM tiles[at] THEN
                tile := tiles[at];
                tile_values := (SELECT ST_DumpValues(rast, 1) FROM topo.attached_tile
                                WHERE terrain_id = t.id AND id = topo._attached_id(_attached_parts.raster_id, tile));
            END IF;
            area := areas[rows[at]];
            min := tile_values[(rows[at] & 63) + 1][(columns[at] & 63) + 1];
            max := min;
            total := area * min;
            covered := CASE WHEN min IS NOT NULL THEN area END;
            RETURN NEXT;
        END LOOP;
        whole := ARRAY(SELECT id FROM topo.thalweg WHERE terrain_id = t.id AND downstream_id = link_id);
    END IF;
    RETURN QUERY
    SELECT link.drainage_area, sums.area, sums.total, sums.min, sums.max, sums.classes, sums.class_areas
    FROM topo.thalweg AS link
    LEFT JOIN LATERAL (SELECT * FROM topo.attached_sum
                       WHERE terrain_id = t.id AND id = topo._attached_id(raster_id, link.id) OFFSET 0) AS sums ON true
    WHERE link.terrain_id = t.id AND link.id = ANY (whole) ORDER BY link.id;
END $$;

-- A share that is whole but for rounding is 1.
CREATE OR REPLACE FUNCTION topo._coverage(covered double precision, area double precision)
RETURNS double precision LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN covered > area * (1 - 1e-11) THEN 1 ELSE coalesce(covered / area, 0) END
$$;

CREATE OR REPLACE FUNCTION topo._basin_value(
    t topo.terrain, raster_id integer, rows integer[], columns integer[], link_id integer)
RETURNS TABLE (mean double precision, min double precision, max double precision, total double precision,
               coverage double precision) LANGUAGE sql STABLE AS $$
    SELECT least(greatest(sum(total) / sum(covered), min(min)), max(max)), min(min), max(max), sum(total),
           topo._coverage(sum(covered), sum(area))
    FROM topo._attached_parts(t, raster_id, rows, columns, link_id)
$$;

CREATE OR REPLACE FUNCTION topo.basin_value(
    terrain text, raster text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL)
RETURNS TABLE (mean double precision, min double precision, max double precision, total double precision,
               coverage double precision)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    raster_id integer := (topo._attached(t, raster, false)).id;
    place record := topo._place(t, point, snap_radius, expected_area, min_area);
BEGIN
    IF raster_id IS NOT NULL AND place.r IS NOT NULL THEN
        PERFORM topo._keep_plans();
        RETURN QUERY SELECT own.* FROM topo._part_above(t, place.r, place.c, place.thalweg_id),
                                       topo._basin_value(t, raster_id, rows, columns, place.thalweg_id) AS own;
    END IF;
END $$;
COMMENT ON FUNCTION topo.basin_value IS
    'The mean, extremes and total (value × m²) of an attached raster in the basin that topo.basin_at gives.';

-- The row whose class is NULL stands for the cells that have none.
CREATE OR REPLACE FUNCTION topo._basin_classes(
    t topo.terrain, raster_id integer, rows integer[], columns integer[], link_id integer)
RETURNS TABLE (class integer, area double precision, share double precision, coverage double precision)
LANGUAGE sql STABLE AS $$
    WITH part AS MATERIALIZED (SELECT * FROM topo._attached_parts(t, raster_id, rows, columns, link_id))
    SELECT class, sum(own), sum(own) / sum(sum(own)) OVER (),
           (SELECT topo._coverage(sum(covered), sum(area)) FROM part)
    FROM part, unnest(coalesce(classes, ARRAY[min::integer]), coalesce(class_areas, ARRAY[covered]))
               AS held (class, own)
    GROUP BY class ORDER BY class
$$;

CREATE OR REPLACE FUNCTION topo.basin_classes(
    terrain text, raster text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL)
RETURNS TABLE (class integer, area double precision, share double precision)
LANGUAGE plpgsql STABLE ROWS 10 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    raster_id integer := (topo._attached(t, raster, true)).id;
    place record := topo._place(t, point, snap_radius, expected_area, min_area);
BEGIN
    IF raster_id IS NOT NULL AND place.r IS NOT NULL THEN
        PERFORM topo._keep_plans();
        RETURN QUERY SELECT own.class, own.area, own.share
        FROM topo._part_above(t, place.r, place.c, place.thalweg_id),
             topo._basin_classes(t, raster_id, rows, columns, place.thalweg_id) AS own WHERE own.class IS NOT NULL;
    END IF;
END $$;
COMMENT ON FUNCTION topo.basin_classes IS
    'The area of each class of an attached raster in the basin that topo.basin_at gives, and its share of all that has one.';

-- A reach's subbasin is its links' catchments, and the whole basins of the lesser links that join them.
CREATE OR REPLACE FUNCTION topo._upstream_values(t topo.terrain, raster_id integer, threshold double precision)
RETURNS TABLE (id integer, local_mean double precision, upstream_mean double precision,
               upstream_total double precision, coverage double precision) LANGUAGE plpgsql VOLATILE AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH kept AS MATERIALIZED (
        SELECT id, drainage_area FROM topo.thalweg
        WHERE terrain_id = t.id AND drainage_area >= threshold
    ), reach AS MATERIALIZED (
        SELECT firsts AS ids FROM topo._thalweg_reaches(t.id, threshold)
    ), part AS (
        SELECT id, id AS kept_id, drainage_area FROM kept
        UNION ALL
        SELECT id, downstream_id, NULL FROM topo.thalweg
        WHERE terrain_id = t.id AND drainage_area < threshold AND downstream_id IN (SELECT id FROM kept)
    )
    -- A reach's lowest link has the least id, and the greatest areas.
    SELECT min(kept_id),
           sum(CASE part.id WHEN kept_id THEN local_total ELSE total END)
               / nullif(sum(CASE part.id WHEN kept_id THEN local_area ELSE area END), 0),
           sum(total / area) FILTER (WHERE is_lowest), sum(total) FILTER (WHERE is_lowest),
           topo._coverage(max(area), max(drainage_area))
    FROM (SELECT *, width_bucket(kept_id, (SELECT ids FROM reach)) AS rank FROM part) AS part
    CROSS JOIN LATERAL (SELECT part.id = (SELECT ids FROM reach)[rank]) AS place (is_lowest)
    LEFT JOIN topo.attached_sum AS sums
           ON sums.terrain_id = t.id AND sums.id = topo._attached_id(raster_id, part.id)
    GROUP BY rank ORDER BY rank;
END $$;

CREATE OR REPLACE FUNCTION topo.upstream_values(terrain text, raster text, min_area double precision DEFAULT NULL)
RETURNS TABLE (id integer, local_mean double precision, upstream_mean double precision,
               upstream_total double precision, coverage double precision)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    raster_id integer := (topo._attached(t, raster, false)).id;
    threshold double precision := topo._threshold(t, min_area);
BEGIN
    IF raster_id IS NOT NULL THEN
        RETURN QUERY SELECT * FROM topo._upstream_values(t, raster_id, threshold);
    END IF;
END $$;
COMMENT ON FUNCTION topo.upstream_values IS
    'For each reach of topo.thalwegs, an attached raster''s mean in its subbasin, and its mean and total in its basin.';

-- Every raster in a basin, as rows of its id, a class or NULL, the share or mean, and the coverage.
CREATE OR REPLACE FUNCTION topo._rasters_in_basin(t topo.terrain, rows integer[], columns integer[], link_id integer)
RETURNS double precision[] LANGUAGE plpgsql VOLATILE AS $$
BEGIN
    RETURN ARRAY(
        SELECT ARRAY[id, NULL, mean, own.coverage]
        FROM (SELECT id FROM topo.attached_raster WHERE terrain_id = t.id AND classes IS NULL OFFSET 0) AS raster,
             topo._basin_value(t, id, rows, columns, link_id) AS own
        UNION ALL
        SELECT ARRAY[id, class, share, own.coverage]
        FROM (SELECT id FROM topo.attached_raster WHERE terrain_id = t.id AND classes IS NOT NULL OFFSET 0) AS raster,
             topo._basin_classes(t, id, rows, columns, link_id) AS own);
END $$;
