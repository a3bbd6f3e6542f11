-- Where streams meet a line. It works on the grid, where a cell's centre is exact. A place on a link
-- is the count of steps from its top, and meetings that touch along a stream are one crossing.
CREATE OR REPLACE FUNCTION topo.crossings(terrain text, line geometry, min_area double precision DEFAULT NULL)
RETURNS TABLE (thalweg_id integer, drainage_area double precision, geom geometry, part integer)
LANGUAGE plpgsql STABLE ROWS 10 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    road geometry := topo._shape_on_grid(t, line);
BEGIN
    IF terrain IS NULL OR line IS NULL OR ST_IsEmpty(line) THEN
        RETURN;
    ELSIF ST_Dimension(line) = 0 THEN
        RAISE invalid_parameter_value USING HINT = 'Give a line, or use locate for a point.',
            MESSAGE = format('The geometry is a %s, not a line', substr(ST_GeometryType(line), 4));
    ELSIF road IS NULL AND topo._shape_hint(t, line) IS NOT NULL THEN
        PERFORM topo._shape_off_the_data(t, line, 'outside', topo._shape_hint(t, line));
    END IF;
    RETURN QUERY
    WITH side AS MATERIALIZED (
        SELECT row_number() OVER () AS rank, CASE WHEN ST_IsCollection(road) THEN path[1] ELSE 1 END AS part, geom
        FROM ST_DumpSegments(road)
    ), near AS MATERIALIZED (
        SELECT side.rank, side.part, side.geom AS side, link.*
        FROM side, LATERAL (
            SELECT id, downstream_id, ST_SetSRID(topo._to_cells(t.transform, geom), 0) AS cells
            FROM topo.thalweg
            WHERE terrain_id = t.id AND drainage_area + 0 >= threshold  -- + 0 keeps the planner to the map's index
              AND geom && topo._map_box(t, ST_YMin(side.geom) - 1e-3, ST_XMin(side.geom) - 1e-3,
                                        ST_YMax(side.geom) + 1e-3, ST_XMax(side.geom) + 1e-3)
            OFFSET 0) AS link
        WHERE ST_DWithin(cells, side.geom, 1e-5)
    ), meeting AS MATERIALIZED (
        SELECT near.id, near.rank, near.part, near.side, near.cells, near.downstream_id,
               step.path[1] - 1 + first AS first, step.path[1] - 1 + last AS last,
               ST_LineInterpolatePoint(step.geom, last) AS place
        FROM near, ST_DumpSegments(cells) AS step, LATERAL (
            SELECT min(share) AS first, max(share) AS last FROM (
                SELECT ST_LineLocatePoint(step.geom, geom)
                FROM ST_DumpPoints(ST_Intersection(ST_Force2D(step.geom), side))
                UNION ALL  -- A line through a centre meets it, whatever the rounding.
                SELECT share FROM generate_series(0, 1) AS share
                WHERE ST_DWithin(ST_PointN(step.geom, share + 1), side, 1e-5)) AS met (share)
            WHERE ST_DWithin(step.geom, side, 1e-5)) AS met
        WHERE last IS NOT NULL
    ), crossing AS (  -- the meetings that no other carries on downstream
        SELECT *, ST_M(ST_PointN(cells, floor(last)::integer + 1)) AS area
        FROM meeting
        WHERE (downstream_id IS NULL OR last < ST_NPoints(cells) - 1) AND NOT EXISTS (
            SELECT FROM meeting AS next WHERE next.id = meeting.id AND next.first <= meeting.last + 1e-4
              AND (next.last, meeting.rank) > (meeting.last, next.rank))
    )
    SELECT id, area, ST_SetSRID(topo._map_point(t.transform, ST_Y(place), ST_X(place)), t.srid), part
    FROM crossing WHERE area >= threshold ORDER BY rank, ST_Distance(ST_StartPoint(side), place), id;
END $$;
COMMENT ON FUNCTION topo.crossings IS
    'Where streams that drain at least min_area m² cross a line, in order along it.';
