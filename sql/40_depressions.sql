CREATE OR REPLACE FUNCTION topo._check_sizes(
    min_depth double precision, min_area double precision, min_volume double precision)
RETURNS void LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF 'NaN' IN (min_depth, min_area, min_volume) OR least(min_depth, min_area, min_volume) < 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'min_depth, min_area and min_volume must be numbers of 0 or more';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION topo.depressions(
    terrain text, min_depth double precision DEFAULT 0, min_area double precision DEFAULT 0,
    min_volume double precision DEFAULT 0)
RETURNS SETOF topo.depression
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'depressions');
    -- For each depression: itself if it is kept, else the next that its water reaches; 0 is outside.
    onward integer[];
    kept topo.depression;
    at integer;
BEGIN
    PERFORM topo._check_sizes(min_depth, min_area, min_volume);
    IF coalesce(greatest(min_depth, min_area, min_volume), 0) = 0 THEN
        RETURN QUERY SELECT * FROM topo.depression WHERE terrain_id = t.id ORDER BY id;
        RETURN;
    END IF;
    -- No depression exceeds its parent, so the parent of a kept one is kept.
    onward := ARRAY(
        SELECT CASE WHEN depth < min_depth OR area < min_area OR volume < min_volume
                    THEN coalesce(parent_id, spills_into_id, 0) ELSE id END
        FROM topo.depression WHERE terrain_id = t.id ORDER BY depression.id);
    FOR kept IN
        SELECT terrain_id, id, parent_id, last_id, spills_into_id, saddle_id,
               coalesce(lead(id) OVER (ORDER BY id) > last_id, true), is_sink, pit_z, spill_z, depth,
               area, volume, cell_count, contributing_area, geom
        FROM topo.depression
        WHERE terrain_id = t.id
          AND (depth < min_depth OR area < min_area OR volume < min_volume) IS NOT TRUE
        ORDER BY id
    LOOP
        at := kept.spills_into_id;
        WHILE onward[at] <> at LOOP
            onward[at] := coalesce(onward[onward[at]], 0);  -- halve the path for those that follow
            at := onward[at];
        END LOOP;
        kept.spills_into_id := nullif(at, 0);
        RETURN NEXT kept;
    END LOOP;
END $$;
COMMENT ON FUNCTION topo.depressions IS
    'The depressions that reach all three sizes, with every link leading to one of them.';
