CREATE OR REPLACE FUNCTION topo._thalweg(t topo.terrain, thalweg_id bigint)
RETURNS topo.thalweg LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    link topo.thalweg;
BEGIN
    SELECT * INTO link FROM topo.thalweg WHERE terrain_id = t.id AND id = thalweg_id;
    IF NOT FOUND THEN
        PERFORM topo._unknown_id(t, 'thalweg', thalweg_id);
    END IF;
    RETURN link;
END $$;

-- topo._reaches of the thalweg tree pruned at a threshold; or those of one basin.
CREATE OR REPLACE FUNCTION topo._thalweg_reaches(
    terrain_id integer, threshold double precision, first integer DEFAULT 1, last integer DEFAULT 2147483647,
    OUT firsts integer[], OUT tops integer[], OUT parent_ranks integer[], OUT strahlers integer[],
    OUT hortons integer[], OUT heads integer[])
LANGUAGE plpgsql STABLE AS $$
#variable_conflict use_column
DECLARE
    ids integer[];
    parent_ids integer[];
BEGIN
    SELECT array_agg(id), array_agg(CASE WHEN downstream_id >= first THEN downstream_id ELSE 0 END)
    INTO ids, parent_ids
    FROM (SELECT id, downstream_id FROM topo.thalweg
          WHERE terrain_id = _thalweg_reaches.terrain_id AND drainage_area >= threshold
            AND id BETWEEN first AND last
          ORDER BY id + 0) AS kept;  -- Rows lie in that order, so sorting them is quicker than the index.
    SELECT * INTO firsts, tops, parent_ranks, strahlers, hortons, heads FROM topo._reaches(ids, parent_ids);
END $$;

CREATE OR REPLACE FUNCTION topo.thalwegs(terrain text, min_area double precision DEFAULT NULL)
RETURNS TABLE (id integer, downstream_id integer, strahler integer, horton integer, shreve integer,
               drainage_area double precision, length double precision, geom geometry)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    scale double precision := topo._metres_per_unit(t);
    r record := topo._thalweg_reaches(t.id, threshold);
BEGIN
    RETURN QUERY
    SELECT r.firsts[rank], r.firsts[r.parent_ranks[rank]], r.strahlers[rank], r.hortons[rank], r.heads[rank],
           coalesce(lower.drainage_area, top.drainage_area), coalesce(lower.length, 0) + part.length,
           CASE WHEN lower.lines IS NULL THEN part.geom ELSE ST_MakeLine(array_prepend(part.geom, lower.lines)) END
    FROM (SELECT id, width_bucket(id, r.firsts) AS rank, drainage_area, length, geom FROM topo.thalweg
          WHERE terrain_id = t.id AND drainage_area >= threshold ORDER BY id OFFSET 0) AS top
    CROSS JOIN topo._pruned_link(t.id, t.transform, top.geom, top.length,
                                 CASE r.heads[rank] WHEN 1 THEN threshold END, scale) AS part
    LEFT JOIN LATERAL (
        SELECT * FROM (SELECT max(drainage_area), sum(length), array_agg(geom)
                       FROM (SELECT drainage_area, length, geom FROM topo.thalweg
                             WHERE terrain_id = t.id AND id BETWEEN r.firsts[rank] AND top.id - 1
                             ORDER BY id DESC) AS link) AS joined
        WHERE r.firsts[rank] < top.id  -- which spares most reaches the search
        OFFSET 0) AS lower (drainage_area, length, lines) ON true
    WHERE top.id = r.tops[rank];
END $$;
COMMENT ON FUNCTION topo.thalwegs IS
    'The network of cells that drain at least min_area m², one row per reach between junctions.';

CREATE OR REPLACE FUNCTION topo.upstream(terrain text, thalweg_id bigint)
RETURNS SETOF topo.thalweg
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    link topo.thalweg := topo._thalweg(topo._terrain(terrain, 'thalwegs'), thalweg_id);
BEGIN
    RETURN QUERY SELECT * FROM topo.thalweg
    WHERE terrain_id = link.terrain_id AND id BETWEEN link.id AND link.last_id ORDER BY id;
END $$;
COMMENT ON FUNCTION topo.upstream IS 'A thalweg link and all that drain into it.';

CREATE OR REPLACE FUNCTION topo.downstream(terrain text, thalweg_id bigint)
RETURNS SETOF topo.thalweg
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    link topo.thalweg := topo._thalweg(topo._terrain(terrain, 'thalwegs'), thalweg_id);
BEGIN
    RETURN QUERY
    WITH RECURSIVE path AS (
        SELECT * FROM topo.thalweg WHERE terrain_id = link.terrain_id AND id = link.id
        UNION ALL
        -- OFFSET 0 keeps each step an index lookup. Ids fall downstream, so even damage cannot loop.
        SELECT below.* FROM path, LATERAL (
            SELECT * FROM topo.thalweg
            WHERE terrain_id = link.terrain_id AND id = path.downstream_id OFFSET 0) AS below
        WHERE below.id < path.id
    )
    SELECT * FROM path;
END $$;
COMMENT ON FUNCTION topo.downstream IS 'A thalweg link and those below it, in order to the outlet.';

CREATE OR REPLACE FUNCTION topo.basin(terrain text, thalweg_id bigint) RETURNS geometry
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    link topo.thalweg := topo._thalweg(topo._terrain(terrain, 'thalwegs'), thalweg_id);
BEGIN
    RETURN topo._cells_on_right(ARRAY(
        SELECT CASE WHEN right_id BETWEEN link.id AND link.last_id THEN geom ELSE ST_Reverse(geom) END
        FROM topo.divide
        WHERE terrain_id = link.terrain_id AND topo._bounds(low_id, high_id, link.id, link.last_id)));
END $$;
COMMENT ON FUNCTION topo.basin IS 'All that drains through a thalweg link; MultiPolygon.';
