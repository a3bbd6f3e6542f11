-- Two ways of choosing where to split a basin.

CREATE OR REPLACE FUNCTION topo._subbasin_size(t topo.terrain, area double precision)
RETURNS double precision LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    IF area <= 0 OR area >= 'Infinity' THEN  -- NaN is the greatest
        RAISE invalid_parameter_value USING MESSAGE = format('area must be above 0 m², not %s', area);
    ELSIF area < t.min_area * (1 - 1e-9) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('area %s m² is below the stored detail of %L, which is %s m²',
                             area, t.name, trim_scale(t.min_area::numeric)),
            HINT = 'Ask for at least that, in m², or reload it with a smaller --min-area.';
    END IF;
    RETURN least(area, 1e100);
END $$;

-- Going downstream, it cuts wherever the ground not yet cut off comes nearest to `size`, by ratio.
CREATE OR REPLACE FUNCTION topo._cuts_of_size(t topo.terrain, size double precision, least_basin double precision)
RETURNS TABLE (link_id integer, area double precision) LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    link topo.thalweg;
    -- The cuts, with the size of the piece above each.
    cut_links integer[] := '{}'; cut_areas double precision[] := '{}'; cut_sizes double precision[] := '{}';
    -- A stack of the branches that wait for the link below them: what each drains, how much of that is
    -- not yet cut off, and the smallest piece next above that rest.
    ids integer[]; belows integer[]; areas double precision[]; rests double precision[]; smallests integer[];
    top integer := 0;
    bottom integer;
    branch integer;
    taken double precision;
    smallest integer;
    cut integer := 0;
    basin_start integer := 0;
    here double precision;
    before double precision;
    cell_areas double precision[];
BEGIN
    FOR link IN SELECT * FROM topo.thalweg WHERE terrain_id = t.id AND drainage_area >= least(size / 3, least_basin)
                ORDER BY id DESC
    LOOP
        taken := 0;
        smallest := NULL;
        bottom := top + 1;
        WHILE belows[bottom - 1] = link.id LOOP
            bottom := bottom - 1;
            taken := taken + areas[bottom] - rests[bottom];
        END LOOP;
        here := ST_M(ST_StartPoint(link.geom));
        FOR branch IN SELECT at FROM generate_series(bottom, top) AS at ORDER BY rests[at] DESC, at LOOP
            IF rests[branch] * (here - taken) > size ^ 2 THEN  -- A junction would overshoot too far.
                cut := cut + 1;
                cut_links[cut] := ids[branch]; cut_areas[cut] := areas[branch]; cut_sizes[cut] := rests[branch];
                taken := taken + rests[branch];
                smallests[branch] := cut;
            END IF;
            IF smallest IS NULL OR cut_sizes[smallests[branch]] < cut_sizes[smallest] THEN
                smallest := smallests[branch];
            END IF;
        END LOOP;
        IF link.drainage_area - taken >= size THEN
            cell_areas := ARRAY(SELECT cell.area FROM topo._link_cells(t.transform, link.geom, link.downstream_id IS NOT NULL)
                                AS cell ORDER BY step);
            FOR step IN 1 .. cardinality(cell_areas) LOOP
                WHILE cell_areas[step] - taken >= size LOOP
                    before := cell_areas[step - 1];
                    here := CASE WHEN (before - taken) * (cell_areas[step] - taken) > size ^ 2 AND before > taken
                                 THEN before ELSE cell_areas[step] END;
                    cut := cut + 1;
                    cut_links[cut] := link.id; cut_areas[cut] := here; cut_sizes[cut] := here - taken;
                    taken := here;
                    smallest := cut;
                END LOOP;
            END LOOP;
        END IF;
        top := bottom - 1;
        IF link.downstream_id IS NOT NULL THEN
            top := bottom;
            ids[top] := link.id; belows[top] := link.downstream_id; areas[top] := link.drainage_area;
            rests[top] := link.drainage_area - taken; smallests[top] := smallest;
        ELSIF link.drainage_area < least_basin THEN
            cut := basin_start;
        ELSIF link.drainage_area > taken THEN
            IF link.drainage_area - taken >= size / 2 OR smallest IS NULL THEN
                cut := cut + 1;
                smallest := cut;
            END IF;  -- Else the rest is too small to stand alone, and that cut moves down to the outlet.
            cut_links[smallest] := link.id; cut_areas[smallest] := link.drainage_area;
        END IF;
        IF link.downstream_id IS NULL THEN
            basin_start := cut;
        END IF;
    END LOOP;
    RETURN QUERY SELECT * FROM unnest(cut_links[:cut], cut_areas[:cut]);
END $$;

CREATE OR REPLACE FUNCTION topo.subbasins_of_size(
    terrain text, area double precision, min_area double precision DEFAULT NULL)
RETURNS TABLE (id integer, downstream_id integer, area double precision, drainage_area double precision,
               geom geometry)
LANGUAGE sql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan SET jit = off AS $$
    SELECT piece.*
    FROM topo._terrain($1, 'thalwegs') AS t,
         LATERAL (SELECT array_agg(link_id ORDER BY link_id, cut.area DESC) AS link_ids,
                         array_agg(cut.area ORDER BY link_id, cut.area DESC) AS areas
                  FROM topo._cuts_of_size(t, topo._subbasin_size(t, $2),
                                          CASE WHEN $3 IS NULL THEN $2 / 2 ELSE topo._threshold(t, $3) END) AS cut) AS cuts,
         topo._split_links(t, link_ids, areas) AS piece
$$;
COMMENT ON FUNCTION topo.subbasins_of_size IS
    'Subbasins of about `area` m² that tile each basin of at least min_area, by default half that size.';

-- A unit is the stem from the link `first` up to `top`, with the tributaries that are no unit yet.
-- The larger branch is numbered first, so a stem's ids run on.
CREATE OR REPLACE FUNCTION topo.pfafstetter(terrain text, thalweg_id bigint, depth integer DEFAULT 1)
RETURNS TABLE (code text, area double precision, geom geometry)
LANGUAGE plpgsql STABLE STRICT ROWS 100 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    outlet topo.thalweg := topo._thalweg(t, thalweg_id);
    codes text[] := ARRAY[''];
    firsts integer[] := ARRAY[outlet.id];
    tops integer[] := '{NULL}';
BEGIN
    IF depth NOT BETWEEN 1 AND 20 THEN
        RAISE invalid_parameter_value USING HINT = 'It is the number of digits in a code.',
            MESSAGE = format('depth must be from 1 to 20, not %s', depth);
    END IF;
    FOR level IN 1 .. depth LOOP
        WITH unit AS MATERIALIZED (
            SELECT code, first, coalesce(top, (SELECT id FROM topo.thalweg WHERE terrain_id = t.id AND id >= first
                                               AND last_id = id ORDER BY id LIMIT 1)) AS top
            FROM unnest(codes, firsts, tops) AS unit (code, first, top)
        ), tributary AS MATERIALIZED (
            SELECT code, id, downstream_id AS junction, row_number() OVER up AS rank,
                   lead(downstream_id, 1, top) OVER up AS next_junction
            FROM unit, LATERAL (
                SELECT id, downstream_id FROM topo.thalweg
                WHERE terrain_id = t.id AND downstream_id BETWEEN first AND top AND id <> downstream_id + 1
                  AND id NOT IN (SELECT first FROM unit)
                ORDER BY drainage_area + 0 DESC, id LIMIT 4) AS largest
            WINDOW up AS (PARTITION BY code ORDER BY downstream_id, id)
        ), part (code, first, top) AS (
            SELECT code || CASE WHEN junction IS NULL AND level > 1 THEN '' ELSE '1' END, first, coalesce(junction, top)
            FROM unit LEFT JOIN (SELECT code, junction FROM tributary WHERE rank = 1) AS lowest USING (code)
            UNION ALL
            SELECT code || 2 * rank, id, NULL FROM tributary
            UNION ALL
            SELECT code || 2 * rank + 1, junction + 1, next_junction FROM tributary WHERE junction < next_junction
        )
        SELECT array_agg(code), array_agg(first), array_agg(top) INTO codes, firsts, tops FROM part;
    END LOOP;
    RETURN QUERY
    SELECT codes[id], area, geom
    FROM topo._split_links(t, firsts, ARRAY(SELECT (topo._thalweg(t, first)).drainage_area FROM unnest(firsts) AS first))
    ORDER BY codes[id] COLLATE "C";
END $$;
COMMENT ON FUNCTION topo.pfafstetter IS
    'A thalweg link''s basin, divided into Pfafstetter units whose codes have up to `depth` digits.';
