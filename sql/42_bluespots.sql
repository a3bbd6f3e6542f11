-- By id, what drains to each outermost depression once all above it spill; 0 for the nested ones.
CREATE OR REPLACE FUNCTION topo._spilled_areas(t topo.terrain)
RETURNS double precision[] LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    row_count CONSTANT integer := t.row_counts ->> 'depression';
    areas double precision[] := array_fill(0, ARRAY[row_count]);
    ids integer[]; own double precision[]; leaves integer[];
    onward integer[];  -- like `waiting`, by place in `ids`
    waiting integer[];
    at integer;
BEGIN
    SELECT array_agg(id), array_agg(contributing_area), array_agg(spills_into_id) INTO ids, own, leaves
    FROM (SELECT id, contributing_area, spills_into_id FROM topo.depression
          WHERE terrain_id = t.id AND parent_id IS NULL ORDER BY id) AS outermost;
    IF ids IS NULL THEN
        RETURN areas;
    END IF;
    onward := ARRAY(SELECT coalesce(width_bucket(leaf, ids), 0) FROM unnest(leaves) AS leaf);
    waiting := array_fill(1, ARRAY[cardinality(ids) + 1], '{0}');
    FOREACH at IN ARRAY onward LOOP
        waiting[at] := waiting[at] + 1;
    END LOOP;
    FOR start IN 1 .. cardinality(ids) LOOP
        at := start;
        waiting[at] := waiting[at] - 1;
        WHILE waiting[at] = 0 LOOP
            areas[ids[at]] := own[at];
            EXIT WHEN onward[at] = 0;
            own[onward[at]] := own[onward[at]] + own[at];
            at := onward[at];
            waiting[at] := waiting[at] - 1;
        END LOOP;
    END LOOP;
    RETURN areas;
END $$;

CREATE OR REPLACE FUNCTION topo.bluespots(
    terrain text, min_depth double precision DEFAULT 0, min_area double precision DEFAULT 0,
    min_volume double precision DEFAULT 0)
RETURNS TABLE (id integer, depth double precision, area double precision, volume double precision,
               contributing_area double precision, drainage_area double precision,
               runoff_to_fill double precision, geom geometry)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'depressions');
    spilled double precision[];
BEGIN
    PERFORM topo._check_sizes(min_depth, min_area, min_volume);
    spilled := topo._spilled_areas(t);
    RETURN QUERY
    SELECT id, depth, area, volume, contributing_area, spilled[id], volume / contributing_area,
           CASE WHEN cell_count = 1 THEN ST_Multi(ST_ForcePolygonCW(ST_SetSRID(ST_MakePolygon(ST_MakeLine(ARRAY[
                    topo._map_point(t.transform, r, c), topo._map_point(t.transform, r, c + 1),
                    topo._map_point(t.transform, r + 1, c + 1), topo._map_point(t.transform, r + 1, c),
                    topo._map_point(t.transform, r, c)])), t.srid)))
           ELSE (SELECT topo._cell_outline(t, array_agg(run.r), array_agg(first), array_agg(last))
                 FROM topo._wet_runs(t, ARRAY[pit.r], ARRAY[pit.c], spill_z) AS run) END
    FROM (SELECT * FROM topo.depression
          WHERE terrain_id = t.id AND parent_id IS NULL AND cell_count > 0
            AND (depth < min_depth OR area < min_area OR volume < min_volume) IS NOT TRUE
          ORDER BY id) AS spot, topo._vertex_cell(t, spot.geom) AS pit;
END $$;
COMMENT ON FUNCTION topo.bluespots IS
    'The outermost depressions that reach all three sizes, as polygons, with the runoff that fills each.';
