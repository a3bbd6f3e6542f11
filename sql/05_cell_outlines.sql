-- Sets of cells come as runs that do not overlap: a row, with a first and a last column.

-- The lines that have the runs on their right, added to `borders`, which follow cell sides too.
-- Sides that run against each other cancel. Each side is +1 at its start and -1 at its end, so
-- only corners outlast the grouping, and a running sum along a grid line tells which way it runs.
CREATE OR REPLACE FUNCTION topo._cell_borders(
    t topo.terrain, rows integer[], firsts integer[], lasts integer[], borders geometry[] DEFAULT '{}')
RETURNS geometry[] LANGUAGE plpgsql IMMUTABLE STRICT
SET plan_cache_mode = force_generic_plan AS $$  -- it reads no table, and planning is most of its time
BEGIN
    RETURN ARRAY(
        WITH side AS (
            SELECT round(ST_Y(ST_StartPoint(geom)))::integer AS r0,
                   round(ST_X(ST_StartPoint(geom)))::integer AS c0,
                   round(ST_Y(ST_EndPoint(geom)))::integer AS r1,
                   round(ST_X(ST_EndPoint(geom)))::integer AS c1
            FROM ST_DumpSegments(topo._to_cells(t.transform, ST_Collect(borders)))
        ), corner AS (
            SELECT r, c, sum(across) AS across, sum(down) AS down
            FROM (SELECT run.r + below, CASE beyond WHEN 0 THEN first ELSE last + 1 END, turn, -turn
                  FROM unnest(rows, firsts, lasts) AS run (r, first, last),
                       (VALUES (0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1)) AS k (below, beyond, turn)
                  UNION ALL
                  SELECT r0, c0, (r0 = r1)::integer, (c0 = c1)::integer FROM side
                  UNION ALL
                  SELECT r1, c1, -(r0 = r1)::integer, -(c0 = c1)::integer FROM side
                 ) AS ends (r, c, across, down)
            GROUP BY r, c HAVING sum(across) <> 0 OR sum(down) <> 0
        ), stretch AS (
            SELECT r, c, r AS next_r, lead(c) OVER along AS next_c, sum(across) OVER along AS way
            FROM corner WINDOW along AS (PARTITION BY r ORDER BY c)
            UNION ALL
            SELECT r, c, lead(r) OVER along, c, sum(down) OVER along
            FROM corner WINDOW along AS (PARTITION BY c ORDER BY r)
        )
        SELECT ST_SetSRID(CASE WHEN way > 0 THEN ST_MakeLine(a, b) ELSE ST_MakeLine(b, a) END, t.srid)
        FROM stretch, LATERAL (SELECT topo._map_point(t.transform, r, c) AS a,
                                      topo._map_point(t.transform, next_r, next_c) AS b) AS ends
        WHERE way <> 0);
END $$;

-- The runs as a valid MultiPolygon, which is empty if there are none.
CREATE OR REPLACE FUNCTION topo._cell_outline(
    t topo.terrain, rows integer[], firsts integer[], lasts integer[])
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(topo._cells_on_right(topo._cell_borders(t, rows, firsts, lasts)),
                    ST_GeomFromText('MULTIPOLYGON EMPTY', t.srid))
$$;
