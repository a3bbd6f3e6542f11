-- What the basin of any cell holds. Only cells of one catchment are walked; topo.basin_summary
-- gives the rest.

-- A basin takes some dozens of look-ups by id, and planning each costs more than running it. A
-- generic plan saves that, but locks every terrain's tables, so it is only for a store of few. The
-- caller must SET plan_cache_mode, which ends this with it.
CREATE OR REPLACE FUNCTION topo._keep_plans() RETURNS void LANGUAGE plpgsql VOLATILE AS $$
BEGIN
    PERFORM set_config('plan_cache_mode', 'force_generic_plan', true) FROM topo.terrain HAVING count(*) <= 16;
END $$;

-- A link's line as far as its cell that drains `area`. One cell gives its centre twice.
CREATE OR REPLACE FUNCTION topo._link_above(link topo.thalweg, area double precision)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN area <= ST_M(ST_StartPoint(link.geom))
                THEN ST_MakeLine(ST_StartPoint(link.geom), ST_StartPoint(link.geom))
                WHEN area >= link.drainage_area AND link.downstream_id IS NOT NULL
                THEN ST_RemovePoint(link.geom, ST_NPoints(link.geom) - 1)
                ELSE ST_FilterByM(link.geom, NULL, area, true) END
$$;

-- The height of a cell with all depressions full, which is the greatest on its way down.
CREATE OR REPLACE FUNCTION topo._filled_height(
    t topo.terrain, r integer, c integer, link_id integer, area double precision)
RETURNS double precision LANGUAGE plpgsql STABLE AS $$
DECLARE
    enough bigint := least(t.min_area / (t.area / t.cell_count), t.cell_count) + 2;
    cells record;
    highest double precision;
BEGIN
    WHILE link_id IS NULL LOOP
        cells := topo._cells_below(t, r, c, enough);
        highest := greatest(highest, ST_ZMax(topo._cell_line(t, cells.rows, cells.columns)));
        r := cells.rows[enough];
        c := cells.columns[enough];
        IF r IS NULL THEN
            RETURN highest;
        END IF;
        SELECT thalweg_id, drainage_area INTO link_id, area FROM topo._stream_cells(t, r, c, r, c, 0, 0);
    END LOOP;
    RETURN greatest(highest, (
        SELECT greatest(filled_z, ST_ZMax(ST_FilterByM(geom, area, NULL, true)))
        FROM topo.thalweg JOIN topo.basin_summary USING (terrain_id, id)
        WHERE terrain_id = t.id AND id = link_id));
END $$;

-- What depressions hold over some cells, where sinks, rivers or walls keep the way down from telling.
CREATE OR REPLACE FUNCTION topo._stored_fill(t topo.terrain, rows integer[], columns integer[])
RETURNS double precision LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN (
        SELECT coalesce(sum(depths[(r & 63) + 1][(c & 63) + 1]
                            * (SELECT cell_area FROM topo.grid_row WHERE terrain_id = t.id AND id = r + 1)), 0)
        FROM (SELECT topo._tile_id(t.width, r, c), array_agg(r), array_agg(c)
              FROM unnest(rows, columns) AS cell (r, c) GROUP BY 1) AS part (tile_id, tile_rows, tile_columns),
             LATERAL (SELECT ST_DumpValues(rast, 1) FROM topo.fill_tile
                      WHERE terrain_id = t.id AND id = tile_id OFFSET 0) AS tile (depths),
             unnest(tile_rows, tile_columns) AS cell (r, c));
END $$;

-- The basin of cell (r, c), which is on the link `link_id` and drains `link_area`, or is on none.
-- `source_id` is the catchment of the farthest cell, or NULL if that is the point's own.
-- `rows` and `columns` are the cells that were walked.
CREATE OR REPLACE FUNCTION topo._measure_basin(
    t topo.terrain, r integer, c integer, link_id integer, link_area double precision,
    OUT area double precision, OUT z_outlet double precision, OUT z_min double precision,
    OUT z_mean double precision, OUT z_max double precision, OUT mean_slope double precision,
    OUT fill_volume double precision, OUT source_id integer, OUT source_row integer,
    OUT source_column integer, OUT longest_path double precision, OUT from_head double precision,
    OUT stream_length double precision, OUT rows integer[], OUT columns integer[])
LANGUAGE plpgsql STABLE AS $$
DECLARE
    head geometry := topo._to_cells(t.transform, ST_StartPoint((topo._thalweg(t, link_id)).geom));
    cells record := topo._cells_above(t, r, c, coalesce(topo._mouths(t, link_id), '{}'));
    own record := topo._measure_cells(t, cells.rows, cells.columns, cells.belows,
                                      topo._filled_height(t, r, c, link_id, link_area),
                                      floor(ST_Y(head))::integer, floor(ST_X(head))::integer);
    above record;
BEGIN
    rows := cells.rows; columns := cells.columns;
    area := own.area; z_outlet := own.z_first; z_min := own.z_min; z_max := own.z_max;
    z_mean := own.heights; mean_slope := own.slopes; fill_volume := own.fill_volume;
    source_row := own.source_row; source_column := own.source_column; longest_path := own.from_source;
    from_head := own.from_head; stream_length := coalesce(own.from_head, 0);
    IF t.row_counts ? 'fill_tile' THEN
        fill_volume := topo._stored_fill(t, cells.rows, cells.columns);
    END IF;
    FOR above IN
        SELECT link.drainage_area, link.fill_volume, summary.*
        FROM topo.thalweg AS link,
             LATERAL (SELECT * FROM topo.basin_summary WHERE terrain_id = t.id AND id = link.id OFFSET 0) AS summary
        WHERE link.terrain_id = t.id AND link.downstream_id = link_id ORDER BY link.id
    LOOP
        area := area + above.drainage_area;
        z_min := least(z_min, above.z_min);
        z_max := greatest(z_max, above.z_max);
        z_mean := z_mean + above.drainage_area * above.z_mean;
        mean_slope := mean_slope + above.drainage_area * above.mean_slope;
        fill_volume := fill_volume + above.fill_volume;
        stream_length := stream_length + above.stream_length;
        IF (from_head + above.longest_path, source_row, source_column)
           > (longest_path, above.source_row, above.source_column) THEN
            longest_path := from_head + above.longest_path;
            source_id := above.source_id; source_row := above.source_row; source_column := above.source_column;
        END IF;
    END LOOP;
    z_mean := least(greatest(z_mean / area, z_min), z_max);
    mean_slope := mean_slope / area;
    area := coalesce(link_area, area);
END $$;

-- The height of a line through cell centres, `way_up` m before its end.
CREATE OR REPLACE FUNCTION topo._height_along(t topo.terrain, line geometry, way_up double precision)
RETURNS double precision LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    upper record;
    z double precision := ST_Z(ST_EndPoint(line));
BEGIN
    IF topo._has_equal_cells(t) THEN
        line := ST_Scale(topo._to_cells(t.transform, ST_Reverse(line)), t.cell_width, t.cell_height);
        RETURN coalesce(ST_Z(ST_LineInterpolatePoint(line, least(way_up / nullif(ST_Length(line), 0), 1))), z);
    END IF;
    FOR upper IN SELECT ST_Z(vertex) AS z, step, distance FROM topo._vertices_upward(t, line) LOOP
        IF upper.distance >= way_up AND upper.step > 0 THEN
            RETURN upper.z + (z - upper.z) * (upper.distance - way_up) / upper.step;
        END IF;
        z := upper.z;
    END LOOP;
    RETURN z;
END $$;

-- The heights at 10 and 85 % of the longest path, counted up from cell (r, c). `basin` is its
-- topo._measure_basin. Only the pieces of the path that hold the two places are read.
CREATE OR REPLACE FUNCTION topo._slope_10_85(t topo.terrain, r integer, c integer, link_id integer, basin record)
RETURNS double precision LANGUAGE plpgsql STABLE AS $$
DECLARE
    top geometry;
    top_end double precision := 0;
    at_point double precision;
    way_up double precision;
    ids integer[];
    lower_ends double precision[];
    piece integer;
    heights double precision[];
BEGIN
    IF basin.longest_path = 0 THEN
        RETURN NULL;
    END IF;
    IF basin.source_id IS NOT NULL THEN
        SELECT distance_to_outlet - basin.from_head INTO at_point  -- the first tributary ends at the head
        FROM topo.basin_summary WHERE terrain_id = t.id AND id = link_id + 1;
        SELECT array_agg(id ORDER BY id), array_agg(distance_to_outlet - at_point ORDER BY id) INTO ids, lower_ends
        FROM topo._links_below(t.id, basin.source_id, link_id) AS path (id),
             LATERAL (SELECT distance_to_outlet FROM topo.basin_summary
                      WHERE terrain_id = t.id AND id = path.id OFFSET 0) AS summary;
        top_end := lower_ends[cardinality(ids)];
    END IF;
    FOREACH way_up IN ARRAY ARRAY[0.1 * basin.longest_path, 0.85 * basin.longest_path] LOOP
        IF way_up >= top_end THEN
            top := coalesce(top, CASE WHEN basin.source_id IS NULL
                THEN topo._line_to(t, basin.source_row, basin.source_column, r, c)
                ELSE topo._line_to_link_end(t, basin.source_row, basin.source_column, basin.source_id) END);
            heights := heights || topo._height_along(t, top, way_up - top_end);
        ELSE
            piece := width_bucket(way_up, lower_ends);  -- up the path, both ids and distances grow
            heights := heights || topo._height_along(t, (topo._thalweg(t, ids[piece])).geom,
                                                     way_up - lower_ends[piece]);
        END IF;
    END LOOP;
    RETURN (heights[2] - heights[1]) / (0.75 * basin.longest_path);
END $$;

-- The length of the streams above a link's cell that drains `area`, at a threshold.
CREATE OR REPLACE FUNCTION topo._stream_length(
    t topo.terrain, link topo.thalweg, area double precision, threshold double precision)
RETURNS double precision LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    RETURN coalesce(topo._ground_length(t, ST_FilterByM(topo._link_above(link, area), threshold, NULL, true)), 0) + (
        SELECT coalesce(sum(length) FILTER (WHERE is_whole), 0) + coalesce(topo._ground_length(
                   t, ST_Collect(ST_FilterByM(geom, threshold, NULL, true)) FILTER (WHERE NOT is_whole)), 0)
        FROM topo.thalweg, LATERAL (SELECT ST_M(ST_StartPoint(geom)) >= threshold) AS head (is_whole)
        WHERE terrain_id = t.id AND id BETWEEN link.id + 1 AND link.last_id AND drainage_area >= threshold);
END $$;

-- The columns of topo.basin_stats that take more than a look at the row of topo.basin_at.
-- `with_rasters` adds topo._rasters_in_basin, from the same walk.
CREATE OR REPLACE FUNCTION topo._stats_of_basin(
    terrain text, outlet geometry, link_id integer, link_area double precision, outline geometry,
    min_area double precision, with_rasters boolean,
    OUT perimeter double precision, OUT centroid geometry, OUT z_outlet double precision,
    OUT z_min double precision, OUT z_mean double precision, OUT z_max double precision,
    OUT mean_slope double precision, OUT longest_path double precision, OUT slope_10_85 double precision,
    OUT stream_length double precision, OUT fill_volume double precision, OUT rasters double precision[])
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    cell record := topo._vertex_cell(t, outlet);
    basin record;
BEGIN
    PERFORM topo._require_format(t, 2, 'what is in a basin');
    PERFORM topo._keep_plans();
    basin := topo._measure_basin(t, cell.r, cell.c, link_id, link_area);
    perimeter := topo._ground_length(t, ST_Boundary(outline));
    centroid := ST_Centroid(outline);
    z_outlet := basin.z_outlet; z_min := basin.z_min; z_mean := basin.z_mean; z_max := basin.z_max;
    mean_slope := basin.mean_slope; longest_path := basin.longest_path; fill_volume := basin.fill_volume;
    slope_10_85 := topo._slope_10_85(t, cell.r, cell.c, link_id, basin);
    stream_length := CASE WHEN link_id IS NULL OR threshold = topo._threshold(t, NULL) THEN basin.stream_length
                          ELSE topo._stream_length(t, topo._thalweg(t, link_id), link_area, threshold) END;
    IF with_rasters THEN
        rasters := topo._rasters_in_basin(t, basin.rows, basin.columns, link_id);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION topo.basin_stats(
    terrain text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL)
RETURNS TABLE (area double precision, perimeter double precision, centroid geometry,
               z_outlet double precision, z_min double precision, z_mean double precision,
               z_max double precision, mean_slope double precision, longest_path double precision,
               slope_10_85 double precision, stream_length double precision, fill_volume double precision,
               may_be_larger boolean)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
BEGIN
    RETURN QUERY
    SELECT basin.area, stats.perimeter, stats.centroid, stats.z_outlet, stats.z_min, stats.z_mean, stats.z_max,
           stats.mean_slope, stats.longest_path, stats.slope_10_85, stats.stream_length, stats.fill_volume,
           CASE WHEN EXISTS (SELECT FROM topo.thalweg AS above WHERE terrain_id = t.id
                             AND downstream_id = basin.thalweg_id AND above.may_be_larger) THEN true
                ELSE topo._sources_beyond(t, basin.geom, basin.thalweg_id) <> '{}' END
    FROM topo.basin_at(terrain, point, snap_radius, expected_area, min_area) AS basin,
         topo._stats_of_basin(terrain, basin.outlet, basin.thalweg_id, basin.area, basin.geom, min_area, false)
         AS stats;
END $$;
COMMENT ON FUNCTION topo.basin_stats IS
    'The size, heights, slopes and lengths of the basin that topo.basin_at gives.';

CREATE OR REPLACE FUNCTION topo.longest_path_at(
    terrain text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL)
RETURNS geometry
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    place record := topo._place(t, point, snap_radius, expected_area, min_area);
    basin record;
BEGIN
    IF place.r IS NULL THEN
        RETURN NULL;
    END IF;
    PERFORM topo._require_format(t, 2, 'the longest path to a point');
    basin := topo._measure_basin(t, place.r, place.c, place.thalweg_id, place.area);
    IF basin.source_id IS NULL THEN
        RETURN topo._line_to(t, basin.source_row, basin.source_column, place.r, place.c);
    END IF;
    RETURN ST_RemoveRepeatedPoints(ST_MakeLine(ARRAY[
        topo._line_to_link_end(t, basin.source_row, basin.source_column, basin.source_id),
        topo._line_below(t, (topo._thalweg(t, basin.source_id)).downstream_id, place.thalweg_id + 1),
        ST_Force3DZ(topo._link_above(topo._thalweg(t, place.thalweg_id), place.area))]));
END $$;
COMMENT ON FUNCTION topo.longest_path_at IS
    'The longest path in the basin that topo.basin_at gives, from its divide to the point''s cell; LineStringZ.';

-- The line up from a cell on no stored link, by the larger branch to the divide. M is drainage area.
CREATE OR REPLACE FUNCTION topo._stem_above(t topo.terrain, r integer, c integer)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    cells record := topo._cells_above(t, r, c, '{}');
    rows integer[] := cells.rows; columns integer[] := cells.columns; belows integer[] := cells.belows;
    row_areas double precision[] := (SELECT (topo._row_sizes(t, min(y), max(y))).areas FROM unnest(rows) AS y);
    areas double precision[] := array_fill(0, ARRAY[cardinality(rows)]);
    mains integer[] := array_fill(NULL::integer, ARRAY[cardinality(rows)]);
    stem integer[] := '{1}';
    main integer;
BEGIN
    FOR at IN REVERSE cardinality(rows) .. 1 LOOP
        areas[at] := areas[at] + row_areas[rows[at]];
        EXIT WHEN at = 1;
        areas[belows[at]] := areas[belows[at]] + areas[at];
        main := mains[belows[at]];
        IF main IS NULL OR (areas[at], rows[main], columns[main]) > (areas[main], rows[at], columns[at]) THEN
            mains[belows[at]] := at;
        END IF;
    END LOOP;
    WHILE mains[stem[1]] IS NOT NULL LOOP
        stem := mains[stem[1]] || stem;
    END LOOP;
    RETURN (SELECT ST_MakeLine(ST_Force4D(geom, mvalue => areas[coalesce(stem[path[1]], 1)]) ORDER BY path)
            FROM ST_DumpPoints(topo._cell_line(t, ARRAY(SELECT rows[unnest(stem)]),
                                               ARRAY(SELECT columns[unnest(stem)]))));
END $$;

CREATE OR REPLACE FUNCTION topo.profile_at(
    terrain text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL,
    concavity double precision DEFAULT 0.45, reference_area double precision DEFAULT 1)
RETURNS TABLE (distance double precision, z double precision, drainage_area double precision,
               chi double precision, link_id integer, geom geometry)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    place record := topo._place(t, point, snap_radius, expected_area, min_area);
BEGIN
    IF place.r IS NOT NULL THEN
        RETURN QUERY SELECT * FROM topo._profile(
            t, place.thalweg_id,
            CASE WHEN place.thalweg_id IS NULL THEN topo._stem_above(t, place.r, place.c)
                 ELSE topo._link_above(topo._thalweg(t, place.thalweg_id), place.area) END,
            coalesce(concavity, 0.45), coalesce(reference_area, 1));
    END IF;
END $$;
COMMENT ON FUNCTION topo.profile_at IS
    'Each cell up the main stem from the outlet that topo.basin_at gives, with its distance, height and chi.';
