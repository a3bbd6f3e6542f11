CREATE OR REPLACE FUNCTION topo._depression(t topo.terrain, depression_id bigint)
RETURNS topo.depression LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    hollow topo.depression;
BEGIN
    SELECT * INTO hollow FROM topo.depression WHERE terrain_id = t.id AND id = depression_id;
    IF NOT FOUND THEN
        PERFORM topo._unknown_id(t, 'depression', depression_id);
    END IF;
    RETURN hollow;
END $$;

-- The runs of cells below a level in the tile of cell (top, west), its first, with their summed
-- depths. A culvert's end below the level is a run too, with no depth but a far end.
-- Unless `within` is empty, only cells in it count. It is in columns and rows, with no SRID.
CREATE OR REPLACE FUNCTION topo._runs_below(
    t topo.terrain, top integer, west integer, level double precision, within geometry)
RETURNS TABLE (r integer, first integer, last integer, depth double precision,
               far_r integer, far_c integer)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    heights double precision[] := topo._heights(t.id, topo._tile_id(t.width, top, west));
    width integer := array_length(heights, 2);
BEGIN
    IF NOT ST_IsEmpty(within) THEN
        within := ST_Intersection(within, ST_MakeEnvelope(west + 0.25, top + 0.25, west + 63.75, top + 63.75));
        FOR down IN 1 .. array_length(heights, 1) LOOP
            FOR across IN 1 .. width LOOP
                CONTINUE WHEN (heights[down][across] < level) IS NOT TRUE;
                IF NOT ST_Intersects(within, ST_Point(west + across - 0.5, top + down - 0.5)) THEN
                    heights[down][across] := NULL;
                END IF;
            END LOOP;
        END LOOP;
    END IF;
    RETURN QUERY
    SELECT top + at / width, west + min(at) % width, west + max(at) % width, sum(level - z),
           NULL::integer, NULL::integer
    FROM (SELECT z, place::integer - 1 AS at, place - row_number() OVER () AS dry_before
          FROM unnest(heights) WITH ORDINALITY AS cell (z, place) WHERE z < level) AS wet
    GROUP BY 1, dry_before;
    IF t.row_counts -> 'culvert' <> '0' THEN
        RETURN QUERY
        SELECT near_r, near_c, near_c, NULL::double precision, other_r, other_c
        FROM topo.culvert,
             LATERAL (VALUES (from_row, from_column, to_row, to_column),
                             (to_row, to_column, from_row, from_column)
                     ) AS ends (near_r, near_c, other_r, other_c)
        WHERE terrain_id = t.id AND geom && topo._map_box(t, top, west, top + 64, west + 64)
          AND heights[near_r - top + 1][near_c - west + 1] < level;
    END IF;
END $$;

-- The runs below a level that water reaches from the seed cells, by sides, corners and culverts.
-- A tile is read once, when water first comes beside it.
CREATE OR REPLACE FUNCTION topo._wet_runs(
    t topo.terrain, seed_rows integer[], seed_columns integer[], level double precision,
    within geometry DEFAULT 'POLYGON EMPTY')
RETURNS TABLE (r integer, first integer, last integer, depth double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    -- Every run read. Those of one row of one tile are a list, from `heads` through `nexts`.
    firsts integer[]; lasts integer[]; depths double precision[]; far_rows integer[];
    far_columns integer[]; nexts integer[]; is_wet boolean[]; heads integer[];
    run_count integer := 0;
    -- For each tile read, where its 64 rows begin in `heads`.
    slots integer[];
    slot_count integer := 0;
    -- A stack of rectangles that water touches: a row with `reach` more on either side.
    rows integer[] := seed_rows; wests integer[] := seed_columns; easts integer[] := seed_columns;
    reaches integer[];
    waiting integer := cardinality(seed_rows);
    middle integer; west integer; east integer; reach integer; tile integer; at integer;
    run record;
BEGIN
    WHILE waiting > 0 LOOP
        middle := rows[waiting];
        reach := coalesce(reaches[waiting], 0);
        west := greatest(wests[waiting] - reach, 0);
        east := least(easts[waiting] + reach, t.width - 1);
        waiting := waiting - 1;
        FOR near IN greatest(middle - reach, 0) .. least(middle + reach, t.height - 1) LOOP
            FOR tile_west IN west & ~63 .. east BY 64 LOOP
                tile := topo._tile_id(t.width, near, tile_west);
                IF slots[tile] IS NULL THEN
                    slots[tile] := slot_count;
                    slot_count := slot_count + 64;
                    FOR run IN SELECT * FROM topo._runs_below(t, near & ~63, tile_west, level, within) LOOP
                        run_count := run_count + 1;
                        firsts[run_count] := run.first;
                        lasts[run_count] := run.last;
                        depths[run_count] := run.depth;
                        far_rows[run_count] := run.far_r;
                        far_columns[run_count] := run.far_c;
                        is_wet[run_count] := false;
                        nexts[run_count] := heads[slots[tile] + (run.r & 63)];
                        heads[slots[tile] + (run.r & 63)] := run_count;
                    END LOOP;
                END IF;
                at := heads[slots[tile] + (near & 63)];
                WHILE at IS NOT NULL LOOP
                    IF NOT is_wet[at] AND firsts[at] <= east AND lasts[at] >= west THEN
                        is_wet[at] := true;
                        waiting := waiting + 1;
                        rows[waiting] := coalesce(far_rows[at], near);
                        wests[waiting] := coalesce(far_columns[at], firsts[at]);
                        easts[waiting] := coalesce(far_columns[at], lasts[at]);
                        reaches[waiting] := (far_rows[at] IS NULL)::integer;
                        IF far_rows[at] IS NULL THEN
                            r := near; first := firsts[at]; last := lasts[at]; depth := depths[at];
                            RETURN NEXT;
                        END IF;
                    END IF;
                    at := nexts[at];
                END LOOP;
            END LOOP;
        END LOOP;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION topo.lake(
    terrain text, depression_id bigint, INOUT level double precision DEFAULT NULL,
    OUT area double precision, OUT volume double precision, OUT geom geometry)
RETURNS SETOF record
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'depressions');
    hollow topo.depression := topo._depression(t, depression_id);
    pit_rows integer[];
    pit_columns integer[];
BEGIN
    IF hollow.id IS NULL THEN
        RETURN;
    END IF;
    IF level = 'NaN' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'level must be a height in metres, not NaN',
            HINT = 'Leave it out for the full lake.';
    END IF;
    level := least(level, hollow.spill_z);
    SELECT array_agg(floor(ST_Y(pit))), array_agg(floor(ST_X(pit))) INTO pit_rows, pit_columns
    FROM (SELECT topo._to_cells(t.transform, leaf.geom) AS pit FROM topo.depression AS leaf
          WHERE terrain_id = t.id AND id BETWEEN hollow.id AND hollow.last_id
            AND is_leaf AND pit_z < level OFFSET 0) AS wet;
    RETURN QUERY
    SELECT level, coalesce(sum((last - first + 1) * cell_area), 0), coalesce(sum(depth * cell_area), 0),
           topo._cell_outline(t, array_agg(r), array_agg(first), array_agg(last))
    FROM topo._wet_runs(t, pit_rows, pit_columns, level),
         LATERAL (SELECT cell_area FROM topo.grid_row
                  WHERE terrain_id = t.id AND id = r + 1 OFFSET 0) AS cell;
END $$;
COMMENT ON FUNCTION topo.lake IS
    'A depression''s cells below a level, by default its spill_z, to which a higher level is lowered.';

CREATE OR REPLACE FUNCTION topo.spill_path(terrain text, depression_id bigint)
RETURNS TABLE (step integer, id integer, parent_id integer, spills_into_id integer, saddle_id integer,
               is_sink boolean, spill_z double precision, volume double precision, geom geometry)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'depressions');
    start topo.depression := topo._depression(t, depression_id);
    most bigint := t.row_counts ->> 'depression';  -- so that even damage cannot loop
BEGIN
    RETURN QUERY
    WITH RECURSIVE path AS (
        SELECT 1 AS step, * FROM topo.depression WHERE terrain_id = t.id AND id = start.id
        UNION ALL
        -- OFFSET 0 keeps each step an index lookup.
        SELECT step + 1, onward.* FROM path, LATERAL (
            SELECT * FROM topo.depression
            WHERE terrain_id = t.id AND id = coalesce(path.parent_id, path.spills_into_id)
            OFFSET 0) AS onward
        WHERE step < most
    )
    SELECT step, id, parent_id, spills_into_id, saddle_id, is_sink, spill_z, volume,
           (SELECT geom FROM topo.saddle WHERE terrain_id = t.id AND id = path.saddle_id)
    FROM path;
END $$;
COMMENT ON FUNCTION topo.spill_path IS
    'A depression, then each that must fill before its overflow leaves, with their saddles.';
