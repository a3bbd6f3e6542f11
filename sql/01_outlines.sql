-- The area on the right of closed, noded lines. ST_BuildArea would fill a gap between two parts
-- that touch at two corners; the lines' directions tell such a face from the parts.
CREATE OR REPLACE FUNCTION topo._area_on_right(borders geometry[])
RETURNS geometry LANGUAGE sql IMMUTABLE STRICT AS $$
    WITH first_step AS MATERIALIZED (
        SELECT ST_AsBinary(ST_MakeLine(ST_PointN(line, 1), ST_PointN(line, 2))) AS step
        FROM unnest(borders) AS line
    ), face AS MATERIALIZED (
        SELECT geom, ST_AsBinary(ST_MakeLine(ST_PointN(shell, 1), ST_PointN(shell, 2))) AS step
        FROM ST_Dump(ST_Polygonize(borders)), ST_ExteriorRing(ST_ForcePolygonCW(geom)) AS shell
    )
    SELECT ST_Multi(ST_Collect(geom)) FROM face WHERE step IN (SELECT step FROM first_step)
$$;

-- The same for borders of cells, several times faster. Merging keeps their direction, and closes each
-- ring that meets the rest at one corner at most. Only what is more tangled than that needs faces.
CREATE OR REPLACE FUNCTION topo._cells_on_right(borders geometry[])
RETURNS geometry LANGUAGE plpgsql IMMUTABLE STRICT SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    rest geometry := ST_Collect(borders);
    piece geometry;
    unclosed geometry[];
    shells geometry[] := '{}';
    holes geometry[] := '{}';
BEGIN
    WHILE rest IS NOT NULL LOOP
        rest := ST_LineMerge(rest);
        IF ST_NumGeometries(rest) = 1 AND ST_IsClosed(rest) AND cardinality(shells) + cardinality(holes) = 0 THEN
            RETURN ST_Multi(ST_MakePolygon(rest));
        END IF;
        unclosed := '{}';
        FOR piece IN SELECT geom FROM ST_Dump(rest) LOOP
            IF NOT ST_IsClosed(piece) THEN
                unclosed := array_append(unclosed, piece);
            ELSIF ST_IsPolygonCW(ST_MakePolygon(piece)) THEN
                shells := array_append(shells, ST_MakePolygon(piece));
            ELSE
                holes := array_append(holes, piece);
            END IF;
        END LOOP;
        IF cardinality(unclosed) = ST_NumGeometries(rest) THEN
            RETURN topo._area_on_right(borders);
        END IF;
        rest := ST_Collect(unclosed);
    END LOOP;
    RETURN CASE WHEN cardinality(holes) = 0 THEN ST_Collect(shells)
                WHEN cardinality(shells) = 1 THEN ST_Multi(ST_MakePolygon(ST_ExteriorRing(shells[1]), holes))
                ELSE topo._area_on_right(borders) END;
END $$;

-- As points (low_id, high_id), the borders with exactly one side in a range of ids fill two boxes.
CREATE OR REPLACE FUNCTION topo._bounds(low_id integer, high_id integer, first integer, last integer)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT point(low_id, high_id) <@ box(point(0, first), point(first - 1, last))
        OR point(low_id, high_id) <@ box(point(first, last + 1), point(last, 2147483647))
$$;

-- The same for a bundle of borders whose points lie in a box: whether any may be one.
CREATE OR REPLACE FUNCTION topo._bounds(ids box, first integer, last integer)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT ids && box(point(0, first), point(first - 1, last))
        OR ids && box(point(first, last + 1), point(last, 2147483647))
$$;
