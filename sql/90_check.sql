-- Each layer may have a function _check_<layer>, which counts the breaches of its invariants.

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
        WITH ends AS MATERIALIZED (
            SELECT from_node_id, to_node_id, ST_StartPoint(geom) AS first, ST_EndPoint(geom) AS last
            FROM topo.%1$I WHERE terrain_id = $1)
        SELECT count(*) FROM ends
        LEFT JOIN topo.%2$I AS a ON a.terrain_id = $1 AND a.id = from_node_id
        LEFT JOIN topo.%2$I AS b ON b.terrain_id = $1 AND b.id = to_node_id
        WHERE (ST_X(first) = ST_X(a.geom) AND ST_Y(first) = ST_Y(a.geom)
               AND ST_X(last) = ST_X(b.geom) AND ST_Y(last) = ST_Y(b.geom)) IS NOT TRUE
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
        WITH border AS MATERIALIZED (
            SELECT low_id, high_id, right_id,
                   hashtext(ST_StartPoint(geom)::text)::bigint - hashtext(ST_EndPoint(geom)::text) AS gap
            FROM %s AS line WHERE terrain_id = $1)
        SELECT count(*) FROM (
            SELECT FROM border, unnest(ARRAY[low_id, high_id]) AS side GROUP BY side
            HAVING sum(CASE side WHEN right_id THEN gap ELSE -gap END) <> 0) AS open
    $query$, borders) INTO breaches USING t.id;
    RETURN breaches;
END $$;

CREATE OR REPLACE FUNCTION topo.check_terrain(terrain text)
RETURNS TABLE (layer text, invariant text, breaches bigint)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain);
    stored record;
BEGIN
    layer := 'tables';
    FOR stored IN SELECT key, value FROM jsonb_each_text(t.row_counts) ORDER BY key LOOP
        invariant := format('%s has its %s rows', stored.key, stored.value);
        EXECUTE format('SELECT abs(count(*) - $2) FROM topo.%I WHERE terrain_id = $1', stored.key)
            INTO breaches USING t.id, stored.value::bigint;
        RETURN NEXT;
    END LOOP;
    FOREACH layer IN ARRAY 'grid'::text || t.layers || 'values'::text LOOP
        IF to_regproc(format('topo.%I', '_check_' || layer)) IS NOT NULL THEN
            RETURN QUERY EXECUTE format('SELECT $2, * FROM topo.%I($1)', '_check_' || layer)
                USING t, layer;
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION topo.check_terrain IS
    'Each invariant of a stored terrain, with how many rows break it.';
