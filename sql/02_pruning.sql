-- Pruning is the same for thalwegs and ridges: both are forests numbered depth first.

CREATE OR REPLACE FUNCTION topo.strahler(order_breaks double precision[], min_area double precision)
RETURNS integer LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT pg_catalog.count(*)::integer FROM pg_catalog.unnest(order_breaks) AS break
    WHERE break >= min_area
$$;
COMMENT ON FUNCTION topo.strahler IS
    'One row''s Strahler order in the network pruned at min_area; 0 below the threshold.';

-- Joins the links that a pruning keeps into reaches. A reach is the kept links from `id` to
-- `top_id`, and is number `rank` in order of id. `heads` counts the reaches above it that have
-- none above them.
CREATE OR REPLACE FUNCTION topo._reaches(ids integer[], parent_ids integer[], last_ids integer[])
RETURNS TABLE (rank integer, id integer, top_id integer, parent_rank integer, parent_id integer,
               heads integer)
LANGUAGE sql IMMUTABLE AS $$
    WITH link AS (
        SELECT *, parent_id IS NULL OR count(*) OVER (PARTITION BY parent_id) > 1 AS is_first
        FROM unnest(ids, parent_ids, last_ids) AS link (id, parent_id, last_id)
    ), placed AS (
        SELECT *, count(*) FILTER (WHERE is_first) OVER (ORDER BY id) AS rank FROM link
    ), reach AS (
        SELECT rank, min(id) AS id, max(id) AS top_id, min(parent_id) FILTER (WHERE is_first) AS below,
               max(last_id) AS last_id, coalesce(lead(min(id)) OVER (ORDER BY rank) > max(last_id), true)
                   AS is_head
        FROM placed GROUP BY rank
    ), sorted AS MATERIALIZED (
        SELECT array_agg(id ORDER BY id) AS firsts,
               array_agg(id ORDER BY id) FILTER (WHERE is_head) AS heads
        FROM reach
    )
    SELECT rank::integer, id, top_id, width_bucket(below, (SELECT firsts FROM sorted)),
           (SELECT firsts FROM sorted)[width_bucket(below, (SELECT firsts FROM sorted))],
           width_bucket(last_id, (SELECT heads FROM sorted))
               - width_bucket(id - 1, (SELECT heads FROM sorted))
    FROM reach
$$;

-- The Horton order of each reach, from arrays in order of rank; a root's parent is 0. At a junction
-- the branch of highest order inherits it. Of equal ones the first does, which has the largest area.
CREATE OR REPLACE FUNCTION topo._horton(parent_ranks integer[], strahlers integer[])
RETURNS integer[] LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    hortons integer[] := strahlers;
    mains integer[] := array_fill(0, ARRAY[cardinality(strahlers)]);
    parent integer;
BEGIN
    FOR rank IN 1 .. cardinality(strahlers) LOOP
        parent := parent_ranks[rank];
        IF parent > 0 AND strahlers[rank] > coalesce(strahlers[mains[parent]], -1) THEN
            mains[parent] := rank;
        END IF;
    END LOOP;
    FOR rank IN 1 .. cardinality(strahlers) LOOP
        IF mains[rank] > 0 THEN
            hortons[mains[rank]] := hortons[rank];
        END IF;
    END LOOP;
    RETURN hortons;
END $$;

-- A link from the first vertex whose M reaches the threshold. If that is its last vertex, the
-- last quarter of a step stands for it.
CREATE OR REPLACE FUNCTION topo._cut_head(link geometry, threshold double precision)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE
        WHEN ST_M(ST_PointN(link, -2)) >= threshold THEN ST_FilterByM(link, threshold, NULL, true)
        ELSE ST_LineSubstring(ST_MakeLine(ST_PointN(link, -2), ST_EndPoint(link)), 0.75, 1)
    END
$$;

-- A link and its length, cut at its head if that is below the threshold. The planner inlines this.
CREATE OR REPLACE FUNCTION topo._pruned_link(
    terrain_id integer, transform double precision[], link geometry, link_length double precision,
    threshold double precision)
RETURNS TABLE (geom geometry, length double precision) LANGUAGE sql STABLE AS $$
    SELECT link, link_length WHERE ST_M(ST_StartPoint(link)) >= threshold
    UNION ALL
    SELECT cut, (SELECT ST_Length(ST_Scale(cells, cell_width, cell_height)) FROM topo.grid_row
                 WHERE terrain_id = _pruned_link.terrain_id
                   AND id = floor((ST_YMin(cells) + ST_YMax(cells)) / 2)::integer + 1)
    FROM (SELECT topo._cut_head(link, threshold) AS cut
          WHERE ST_M(ST_StartPoint(link)) < threshold OFFSET 0) AS head,
         topo._to_cells(transform, cut) AS cells
$$;
