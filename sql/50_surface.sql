-- Where an id is in a sorted array; NULL if it is not there.
CREATE OR REPLACE FUNCTION topo._surface_place(id integer, ids integer[])
RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN ids[width_bucket(id, ids)] = id THEN width_bucket(id, ids) END
$$;

CREATE OR REPLACE FUNCTION topo.surface_streams(terrain text, min_area double precision DEFAULT NULL)
RETURNS TABLE (id integer, downstream_id integer, strahler integer, accumulation double precision,
               length double precision, geom geometry)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'surface');
    threshold double precision := coalesce(min_area, t.min_area);
    -- Sorted ids, in which width_bucket finds a place. A fork is known by its steepest thalweg.
    kept integer[];
    forks integer[];
    places integer[];
    -- By place: the order below each junction, and the last stream so far to reach it.
    onward integer[];
    last_inflow integer[];
    -- By stream: its order, the inflow before it, and the forks above it.
    orders integer[];
    other_inflow integer[];
    forks_above int4multirange[];
    stream record;
    fed_by int4multirange;
    inflow integer;
BEGIN
    t.min_area := 0;  -- this layer is stored whole
    PERFORM topo._threshold(t, threshold);
    kept := ARRAY(SELECT id FROM topo.surface_thalweg
                  WHERE terrain_id = t.id AND accumulation >= threshold ORDER BY id + 0);  -- not by the key's index
    forks := ARRAY(SELECT DISTINCT branch_of_id FROM topo.surface_thalweg
                   WHERE terrain_id = t.id AND branch_of_id IS NOT NULL AND accumulation >= threshold
                   ORDER BY 1);
    places := CASE WHEN forks = '{}' THEN kept
                   ELSE ARRAY(SELECT DISTINCT unnest(kept || forks) ORDER BY 1) END;
    onward := array_fill(1, ARRAY[cardinality(places)]);
    last_inflow := array_fill(0, ARRAY[cardinality(places)]);
    orders := onward;
    other_inflow := last_inflow;
    forks_above := array_fill(NULL::int4multirange, ARRAY[cardinality(places)]);
    FOR stream IN
        SELECT id, accumulation, length, geom, width_bucket(id, places) AS place,
               width_bucket(coalesce(branch_of_id, id), places) AS start,
               topo._surface_place(coalesce(branch_of_id, id), forks) AS fork,
               topo._surface_place(downstream_id, places) AS below,
               kept[topo._surface_place(downstream_id, kept)] AS downstream_id
        FROM (SELECT * FROM topo.surface_thalweg WHERE terrain_id = t.id AND accumulation >= threshold
              ORDER BY flow_rank DESC, id) AS upstream_first
    LOOP
        strahler := onward[stream.start];
        IF forks <> '{}' THEN
            fed_by := int4multirange(CASE WHEN stream.fork IS NULL THEN 'empty'
                                          ELSE int4range(stream.fork, stream.fork + 1) END);
            inflow := last_inflow[stream.start];
            WHILE inflow > 0 LOOP
                fed_by := fed_by + forks_above[inflow];
                inflow := other_inflow[inflow];
            END LOOP;
            forks_above[stream.place] := fed_by;
        END IF;
        IF stream.below IS NOT NULL THEN
            onward[stream.below] := greatest(onward[stream.below], strahler);
            inflow := last_inflow[stream.below];
            orders[stream.place] := strahler;
            other_inflow[stream.place] := inflow;
            last_inflow[stream.below] := stream.place;
            WHILE inflow > 0 AND onward[stream.below] = strahler LOOP
                -- Streams below one fork have parted and now rejoin.
                IF orders[inflow] = strahler AND (forks_above[inflow] && fed_by) IS NOT TRUE THEN
                    onward[stream.below] := strahler + 1;
                END IF;
                inflow := other_inflow[inflow];
            END LOOP;
        END IF;
        id := stream.id;
        downstream_id := stream.downstream_id;
        accumulation := stream.accumulation;
        length := stream.length;
        geom := stream.geom;
        RETURN NEXT;
    END LOOP;
END $$;
COMMENT ON FUNCTION topo.surface_streams IS
    'The surface thalwegs that accumulate at least min_area m², upstream first, with their Strahler order.';

-- The area on the right of lines that may touch or run together, as two ridges do on the two sides
-- of a thalweg. Steps that are taken both ways enclose nothing, and are dropped.
CREATE OR REPLACE FUNCTION topo._pinched_area(lines geometry[], srid integer)
RETURNS geometry LANGUAGE sql IMMUTABLE STRICT AS $$
    WITH step AS MATERIALIZED (
        SELECT * FROM (
            SELECT path[1] AS line, ST_X(geom) AS x, ST_Y(geom) AS y, lead(path[1]) OVER () AS next_line,
                   lead(ST_X(geom)) OVER () AS next_x, lead(ST_Y(geom)) OVER () AS next_y
            FROM ST_DumpPoints(ST_Collect(lines))) AS vertex
        WHERE line = next_line
    )
    SELECT coalesce(topo._area_on_right(array_agg(ST_SetSRID(
                        ST_MakeLine(ST_MakePoint(x, y), ST_MakePoint(next_x, next_y)), srid)
                        ORDER BY x, y, next_x, next_y)),
                    ST_GeomFromText('MULTIPOLYGON EMPTY', srid))
    FROM (SELECT x, y, next_x, next_y FROM step
          EXCEPT ALL
          SELECT next_x, next_y, x, y FROM step) AS once
$$;

-- The area between ridges and shores in 3D that have it on their right, and on their left.
CREATE OR REPLACE FUNCTION topo._surface_area(on_right geometry[], on_left geometry[], srid integer)
RETURNS geometry LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    rings geometry := ST_LineMerge(ST_Force2D(ST_Collect(on_right || on_left)));
BEGIN
    -- Nearly all outlines are plain rings, which is ten times faster.
    IF ST_NPoints(rings) > 3 AND ST_IsClosed(rings) AND ST_IsSimple(rings) THEN
        RETURN ST_Multi(ST_ForcePolygonCW(CASE ST_NumGeometries(rings) WHEN 1 THEN ST_MakePolygon(rings)
                                          ELSE ST_Normalize(ST_BuildArea(rings)) END));
    END IF;
    RETURN topo._pinched_area(on_right || ARRAY(SELECT ST_Reverse(unnest(on_left))), srid);
END $$;

-- The thalwegs whose water reaches one: its subtree, and those that feed each distributary in it.
CREATE OR REPLACE FUNCTION topo._surface_upstream(link topo.surface_thalweg)
RETURNS int4multirange LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    reached int4multirange := '{}';
    fresh int4multirange := int4multirange(int4range(link.id, link.last_id, '[]'));
BEGIN
    WHILE NOT isempty(fresh) LOOP
        reached := reached + fresh;
        SELECT coalesce(range_agg(int4range(main.id, main.last_id, '(]')), '{}') - reached INTO fresh
        FROM unnest(fresh) AS ids,
             LATERAL (SELECT branch_of_id FROM topo.surface_thalweg
                      WHERE terrain_id = link.terrain_id AND branch_of_id IS NOT NULL
                        AND id >= lower(ids) AND id < upper(ids) OFFSET 0) AS branch,
             LATERAL (SELECT id, last_id FROM topo.surface_thalweg
                      WHERE terrain_id = link.terrain_id AND id = branch.branch_of_id OFFSET 0) AS main;
    END LOOP;
    RETURN reached;
END $$;

CREATE OR REPLACE FUNCTION topo.surface_basin(terrain text, surface_thalweg_id bigint) RETURNS geometry
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'surface');
    link topo.surface_thalweg;
    dales int4multirange;
    on_right geometry[];
    on_left geometry[];
BEGIN
    SELECT * INTO link FROM topo.surface_thalweg WHERE terrain_id = t.id AND id = surface_thalweg_id;
    IF NOT FOUND THEN
        PERFORM topo._unknown_id(t, 'surface_thalweg', surface_thalweg_id);
    END IF;
    dales := topo._surface_upstream(link);
    -- The index holds both sides of a ridge, so the blocks within a range are never read.
    SELECT array_agg(geom) FILTER (WHERE is_right), array_agg(geom) FILTER (WHERE NOT is_right)
    INTO on_right, on_left
    FROM unnest(dales) AS ids,
         LATERAL (VALUES (0, lower(ids) - 1), (upper(ids), 2147483647)) AS beyond (first, last),
         LATERAL (
            SELECT geom, true AS is_right FROM topo.surface_ridge
            WHERE terrain_id = t.id AND right_dale_id BETWEEN lower(ids) AND upper(ids) - 1
              AND left_dale_id BETWEEN first AND last AND NOT left_dale_id <@ dales
            UNION ALL
            SELECT geom, false FROM topo.surface_ridge
            WHERE terrain_id = t.id AND left_dale_id BETWEEN lower(ids) AND upper(ids) - 1
              AND right_dale_id BETWEEN first AND last AND NOT right_dale_id <@ dales
            OFFSET 0) AS rim;
    RETURN topo._surface_area(on_right || ARRAY(
        SELECT ST_Force3D(geom) FROM unnest(dales) AS ids, LATERAL (
            SELECT geom FROM topo.surface_shore
            WHERE terrain_id = t.id AND dale_id BETWEEN lower(ids) AND upper(ids) - 1 OFFSET 0) AS shore
    ), on_left, t.srid);
END $$;
COMMENT ON FUNCTION topo.surface_basin IS
    'The dales of a surface thalweg and of all that send it water; MultiPolygon, empty if they have no area.';

-- The cells of the pits whose ids leave the remainder `part`. Its cost makes the planner give each
-- call to a process of its own.
CREATE OR REPLACE FUNCTION topo._pit_cells(terrain_key integer, srid integer, part integer, parts integer)
RETURNS TABLE (id integer, kind text, z double precision, area double precision, geom geometry)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 1e7 SET max_parallel_workers_per_gather = 0 AS $$
#variable_conflict use_column
DECLARE
    -- By dale: its pit, or 0 if that is another part's.
    pit_of integer[] := ARRAY(SELECT CASE pit_node_id % parts WHEN part THEN pit_node_id ELSE 0 END
                              FROM topo.surface_thalweg WHERE terrain_id = terrain_key ORDER BY id);
BEGIN
    RETURN QUERY
    WITH outline AS (
        SELECT abs(side) AS id, topo._surface_area(array_agg(geom) FILTER (WHERE side > 0),
                                                   array_agg(geom) FILTER (WHERE side < 0), srid) AS geom
        FROM (SELECT unnest(array_remove(ARRAY[pit_of[right_dale_id], -pit_of[left_dale_id]], 0)) AS side, geom
              FROM topo.surface_ridge
              WHERE terrain_id = terrain_key AND pit_of[left_dale_id] <> pit_of[right_dale_id]
              UNION ALL
              SELECT pit_of[dale_id], ST_Force3D(geom) FROM topo.surface_shore
              WHERE terrain_id = terrain_key AND pit_of[dale_id] <> 0) AS rim
        GROUP BY 1
    ), cell AS (
        SELECT pit_of[id] AS id, sum(area ORDER BY dale.id) AS area
        FROM topo.dale WHERE terrain_id = terrain_key AND pit_of[id] <> 0 GROUP BY 1
    )
    SELECT id, pit.kind, pit.z, cell.area, outline.geom
    FROM cell JOIN outline USING (id) JOIN topo.surface_node AS pit USING (id)
    WHERE pit.terrain_id = terrain_key AND pit.kind IN ('pit', 'outside');
END $$;

CREATE OR REPLACE FUNCTION topo.morse_smale(terrain text)
RETURNS TABLE (id integer, kind text, z double precision, area double precision, geom geometry)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'surface');
BEGIN
    -- A small terrain is done before another process has started.
    IF t.cell_count < 1e6 OR current_setting('max_parallel_workers_per_gather') = '0' THEN
        RETURN QUERY SELECT * FROM topo._pit_cells(t.id, t.srid, 0, 1) ORDER BY 1;
    ELSE
        RETURN QUERY SELECT * FROM topo._pit_cells(t.id, t.srid, 0, 2)
                     UNION ALL SELECT * FROM topo._pit_cells(t.id, t.srid, 1, 2) ORDER BY 1;
    END IF;
END $$;
COMMENT ON FUNCTION topo.morse_smale IS
    'The pits'' cells: the ground that descends to each pit, or to the outside along each shore. id is that surface_node''s.';
