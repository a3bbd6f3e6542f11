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

-- The reaches of the thalweg tree pruned at a threshold, without their lines; or those of one basin.
CREATE OR REPLACE FUNCTION topo._thalweg_reaches(
    terrain_id integer, threshold double precision, first integer DEFAULT 1, last integer DEFAULT 2147483647)
RETURNS TABLE (id integer, top_id integer, downstream_id integer, strahler integer, horton integer,
               shreve integer, drainage_area double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH reach AS (
        SELECT r.*, topo.strahler(lowest.order_breaks, threshold) AS strahler, lowest.drainage_area
        FROM (SELECT array_agg(id) AS ids, array_agg(last_id) AS last_ids,
                     array_agg(CASE WHEN id > first THEN downstream_id END) AS parent_ids
              FROM topo.thalweg
              WHERE terrain_id = _thalweg_reaches.terrain_id AND drainage_area >= threshold
                AND id BETWEEN first AND last) AS kept,
             topo._reaches(ids, parent_ids, last_ids) AS r,
             LATERAL (SELECT order_breaks, drainage_area FROM topo.thalweg
                      WHERE terrain_id = _thalweg_reaches.terrain_id AND id = r.id OFFSET 0) AS lowest
    )
    SELECT id, top_id, parent_id, strahler,
           (SELECT topo._horton(array_agg(coalesce(parent_rank, 0) ORDER BY rank),
                                array_agg(strahler ORDER BY rank)) FROM reach)[rank],
           heads, drainage_area
    FROM reach ORDER BY rank;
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
BEGIN
    RETURN QUERY
    SELECT r.id, r.downstream_id, r.strahler, r.horton, r.shreve, r.drainage_area, line.*
    FROM topo._thalweg_reaches(t.id, threshold) AS r,
         LATERAL (SELECT sum(part.length), ST_MakeLine(part.geom ORDER BY link.id DESC)
                  FROM topo.thalweg AS link,
                       topo._pruned_link(t.id, t.transform, link.geom, link.length, threshold) AS part
                  WHERE link.terrain_id = t.id AND link.id BETWEEN r.id AND r.top_id) AS line;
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
    RETURN topo._area_on_right(ARRAY(
        SELECT CASE WHEN right_id BETWEEN link.id AND link.last_id THEN geom ELSE ST_Reverse(geom) END
        FROM topo.divide
        WHERE terrain_id = link.terrain_id AND topo._bounds(low_id, high_id, link.id, link.last_id)));
END $$;
COMMENT ON FUNCTION topo.basin IS 'All that drains through a thalweg link; MultiPolygon.';
