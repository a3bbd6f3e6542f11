-- Pruning is the same for thalwegs and ridges: both are forests numbered depth first.

CREATE OR REPLACE FUNCTION topo.strahler(order_breaks double precision[], min_area double precision)
RETURNS integer LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT pg_catalog.count(*)::integer FROM pg_catalog.unnest(order_breaks) AS break
    WHERE break >= min_area
$$;
COMMENT ON FUNCTION topo.strahler IS
    'One row''s Strahler order in the network pruned at min_area; 0 below the threshold.';

-- Joins the links that a pruning keeps, given in order of id, into reaches. A root's parent is 0.
-- Each array has an element for each reach, whose place there is its rank. A reach is the kept links
-- from its first to its top, and `heads` counts the reaches above it that have none above them.
CREATE OR REPLACE FUNCTION topo._reaches(
    ids integer[], parent_ids integer[], OUT firsts integer[], OUT tops integer[], OUT parent_ranks integer[],
    OUT strahlers integer[], OUT hortons integer[], OUT heads integer[])
LANGUAGE plpgsql IMMUTABLE SET plan_cache_mode = force_generic_plan AS $$  -- it reads no table
DECLARE
    previous_ids integer[] := 0 || ids[:cardinality(ids) - 1];
    mains integer[];
    parent integer;
    rival integer;
BEGIN
    -- A link follows its parent if it is the first branch. Any other branch shows a junction.
    SELECT starts, befores[2:] || ids[cardinality(ids)], ARRAY(SELECT width_bucket(unnest(belows), starts))
    INTO firsts, tops, parent_ranks
    FROM (SELECT array_agg(id), array_agg(below), array_agg(before)
          FROM (SELECT unnest(ids), unnest(parent_ids), unnest(previous_ids)) AS link (id, below, before)
          WHERE below <> before OR below = 0 OR below IN (
              SELECT below FROM (SELECT unnest(parent_ids), unnest(previous_ids)) AS branch (below, before)
              WHERE below <> before)) AS reach (starts, belows, befores)
    WHERE starts IS NOT NULL;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    mains := array_fill(0, ARRAY[cardinality(firsts)]);
    strahlers := array_fill(1, ARRAY[cardinality(firsts)]);
    heads := strahlers;
    -- The main branch has the highest order. Of equal ones it is the first, which has the largest area.
    FOR rank IN REVERSE cardinality(firsts) .. 1 LOOP
        parent := parent_ranks[rank];
        CONTINUE WHEN parent = 0;
        rival := strahlers[mains[parent]];
        heads[parent] := heads[rank] + CASE WHEN rival IS NULL THEN 0 ELSE heads[parent] END;
        CONTINUE WHEN strahlers[rank] < rival;
        strahlers[parent] := strahlers[rank] + CASE strahlers[rank] WHEN rival THEN 1 ELSE 0 END;
        mains[parent] := rank;
    END LOOP;
    hortons := strahlers;
    FOR rank IN 1 .. cardinality(firsts) LOOP
        CONTINUE WHEN mains[rank] = 0;
        hortons[mains[rank]] := hortons[rank];
    END LOOP;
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

-- A link and its length, cut at its head if that is below the threshold, if any. The planner inlines this.
-- `scale` is topo._metres_per_unit, which spares it the work of measuring in cells.
CREATE OR REPLACE FUNCTION topo._pruned_link(
    terrain_id integer, transform double precision[], link geometry, link_length double precision,
    threshold double precision, scale double precision DEFAULT NULL)
RETURNS TABLE (geom geometry, length double precision) LANGUAGE sql STABLE AS $$
    SELECT coalesce(cut, link), CASE
        WHEN cut IS NULL THEN link_length
        WHEN scale IS NOT NULL THEN ST_Length(cut) * scale
        ELSE (SELECT ST_Length(ST_Scale(cells, cell_width, cell_height))
              FROM (SELECT topo._to_cells(transform, cut) OFFSET 0) AS head (cells), topo.grid_row
              WHERE terrain_id = _pruned_link.terrain_id
                AND id = floor((ST_YMin(cells) + ST_YMax(cells)) / 2)::integer + 1) END
    FROM (SELECT CASE WHEN threshold IS NOT NULL AND ST_M(ST_StartPoint(link)) < threshold
                      THEN topo._cut_head(link, threshold) END OFFSET 0) AS head (cut)
$$;

CREATE OR REPLACE FUNCTION topo._has_equal_cells(t topo.terrain) RETURNS boolean LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN NOT EXISTS (SELECT FROM topo.grid_row WHERE terrain_id = t.id AND id IN (1, t.height)
                       AND (cell_width, cell_height) <> (t.cell_width, t.cell_height));
END $$;

-- The metres in a unit of the map, if that is one number for all places and directions; else NULL.
CREATE OR REPLACE FUNCTION topo._metres_per_unit(t topo.terrain)
RETURNS double precision LANGUAGE sql STABLE AS $$
    SELECT t.cell_width / abs(t.transform[1])
    WHERE t.transform[2] = 0 AND t.transform[4] = 0
      AND t.cell_width / abs(t.transform[1]) = t.cell_height / abs(t.transform[5]) AND topo._has_equal_cells(t)
$$;
