-- Each layer may have a function _check_<layer>, which counts the breaches of its invariants.
-- A slow one is split into _check_<layer>_1_…, _2_… and so on, which run at the same time.
-- None holds rows in an array, so the server's work_mem bounds their memory.

-- A random weight, small enough that a difference of two times a difference of hashes is a bigint.
-- If sums by id should all be 0, one sum with these weights shows so with no grouping, and misses
-- a breach about once in a billion. Only if it is not 0 are the breaches counted.
CREATE OR REPLACE FUNCTION topo._weight(id integer)
RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT (hashint4(id) >> 2)::bigint
$$;

-- Rows that break depth-first numbering: a node spans itself and then its children, with no gap.
CREATE OR REPLACE FUNCTION topo._misnumbered(t topo.terrain, table_name text, parent_column text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    breaches bigint;
BEGIN
    EXECUTE format($query$
        WITH node AS (SELECT id, last_id, %I AS parent_id FROM topo.%I WHERE terrain_id = $1),
        children AS (SELECT parent_id, sum(last_id - id + 1) AS span, min(id) AS first, max(last_id) AS last
                     FROM node WHERE parent_id IS NOT NULL GROUP BY parent_id)
        SELECT count(*) FROM node FULL JOIN children ON children.parent_id = node.id
        WHERE (node.last_id - node.id = coalesce(span, 0) AND coalesce(first, node.id + 1) = node.id + 1
               AND coalesce(last, node.id) = node.last_id) IS NOT TRUE
    $query$, parent_column, table_name) INTO breaches USING t.id;
    RETURN breaches;
END $$;

-- Lines that do not run from their from_node_id to their to_node_id.
CREATE OR REPLACE FUNCTION topo._detached(t topo.terrain, line_table text, node_table text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    breaches bigint;
BEGIN
    EXECUTE format($query$
        WITH node AS NOT MATERIALIZED (SELECT id, geom::point AS place FROM topo.%2$I WHERE terrain_id = $1 OFFSET 0)
        SELECT count(*)
        FROM (SELECT from_node_id, to_node_id, ST_StartPoint(geom)::point AS first, ST_EndPoint(geom)::point AS last
              FROM topo.%1$I WHERE terrain_id = $1 OFFSET 0) AS line
        LEFT JOIN node AS a ON a.id = from_node_id LEFT JOIN node AS b ON b.id = to_node_id
        WHERE (first <-> a.place = 0 AND last <-> b.place = 0) IS NOT TRUE
    $query$, line_table, node_table) INTO breaches USING t.id;
    RETURN breaches;
END $$;

-- Ids whose borders do not close: each must arrive at a point as often as it leaves it.
CREATE OR REPLACE FUNCTION topo._unclosed(t topo.terrain, borders text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    breaches bigint;
BEGIN
    EXECUTE format($query$
        WITH border AS NOT MATERIALIZED (
            SELECT low_id, high_id, right_id,
                   geometry_hash(ST_StartPoint(geom))::bigint - geometry_hash(ST_EndPoint(geom)) AS gap
            FROM %s AS line WHERE terrain_id = $1)
        SELECT CASE WHEN sum(gap * (CASE low_id WHEN right_id THEN 1 ELSE -1 END * topo._weight(low_id)
                                    + CASE high_id WHEN right_id THEN 1 ELSE -1 END * topo._weight(high_id))) <> 0
               THEN (SELECT count(*) FROM (
                         SELECT FROM border, unnest(ARRAY[low_id, high_id]) AS side GROUP BY side
                         HAVING sum(CASE side WHEN right_id THEN gap ELSE -gap END) <> 0) AS open)
               ELSE 0 END
        FROM border
    $query$, borders) INTO breaches USING t.id;
    RETURN breaches;
END $$;

-- One function's invariants. Its cost makes the planner give each call to a process of its own.
-- They read whole tables, for which hash joins are the fastest.
CREATE OR REPLACE FUNCTION topo._invariants(t topo.terrain, function_name text)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1e7 ROWS 5
SET max_parallel_workers_per_gather = 0 SET client_min_messages = warning  -- ST_IsValid tells its reasons
SET enable_mergejoin = off SET enable_indexscan = off SET enable_bitmapscan = off AS $$
BEGIN
    RETURN QUERY EXECUTE format('SELECT * FROM topo.%I($1)', function_name) USING t;
END $$;

CREATE OR REPLACE FUNCTION topo.check_terrain(terrain text)
RETURNS TABLE (layer text, invariant text, breaches bigint)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off SET enable_parallel_append = on AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain);
    stored record;
    calls text;
BEGIN
    layer := 'tables';
    FOR stored IN SELECT key, value FROM jsonb_each_text(t.row_counts) ORDER BY key LOOP
        invariant := format('%s has its %s rows', stored.key, stored.value);
        EXECUTE format('SELECT abs(count(*) - $2) FROM topo.%I WHERE terrain_id = $1', stored.key)
            INTO breaches USING t.id, stored.value::bigint;
        RETURN NEXT;
    END LOOP;
    IF t.cell_count < 1e6 THEN  -- done before another process has started
        PERFORM set_config('enable_parallel_append', 'off', true);
    END IF;
    SELECT string_agg(format('SELECT %s AS turn, %L AS layer, * FROM topo._invariants($1, %L) WITH ORDINALITY',
                             turn, name, proname), ' UNION ALL ') INTO calls
    FROM (SELECT row_number() OVER (ORDER BY place, proname) AS turn, name, proname
          FROM unnest('grid'::text || t.layers || 'values'::text) WITH ORDINALITY AS known (name, place)
          JOIN pg_proc ON pronamespace = 'topo'::regnamespace AND starts_with(proname, '_check_')
                      AND regexp_replace(proname, '_[0-9].*', '') = '_check_' || name) AS part;
    RETURN QUERY EXECUTE format(
        'SELECT layer, invariant, breaches FROM (%s) AS found ORDER BY turn, ordinality', calls) USING t;
END $$;
COMMENT ON FUNCTION topo.check_terrain IS
    'Each invariant of a stored terrain, with how many rows break it.';
