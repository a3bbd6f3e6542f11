-- From a user's lines and polygons to cells. A set of cells is a multirange of row × (width + 1) +
-- column, so each of its ranges is a run along one row.

CREATE OR REPLACE FUNCTION topo._run(t topo.terrain, r integer, first double precision, last double precision)
RETURNS int8range LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN greatest(first, 0) <= least(last, t.width - 1)
                THEN int8range(topo._key(t.width + 1, r, greatest(first, 0)::integer),
                               topo._key(t.width + 1, r, least(last + 1, t.width)::integer))
                ELSE 'empty' END
$$;

CREATE OR REPLACE FUNCTION topo._runs(grid_width integer, cells int8multirange)
RETURNS TABLE (r integer, first integer, last integer) LANGUAGE sql IMMUTABLE AS $$
    SELECT (lower(run) / (grid_width + 1))::integer, (lower(run) % (grid_width + 1))::integer,
           ((upper(run) - 1) % (grid_width + 1))::integer
    FROM unnest(cells) AS run
$$;

-- A shape in any SRID, with x as the column and y as the row. It is NULL if its bounding box
-- misses the grid.
CREATE OR REPLACE FUNCTION topo._shape_on_grid(t topo.terrain, shape geometry)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    is_in_degrees boolean := t.srid <> 0 AND t.crs !~ 'PROJCR?S\[';
    place geometry;
    turn integer;
BEGIN
    shape := ST_Force2D(CASE WHEN ST_HasArc(shape) THEN ST_CurveToLine(shape) ELSE shape END);
    IF EXISTS (SELECT FROM ST_DumpPoints(shape) WHERE NOT (abs(ST_X(geom)) < 1e100 AND abs(ST_Y(geom)) < 1e100)) THEN
        RAISE invalid_parameter_value USING HINT = 'Give finite coordinates.',
            MESSAGE = format('The %s has a vertex that is nowhere', substr(ST_GeometryType(shape), 4));
    END IF;
    IF ST_SRID(shape) NOT IN (0, t.srid) THEN
        IF t.srid = 0 OR NOT EXISTS (SELECT FROM spatial_ref_sys WHERE srid = ST_SRID(shape)) THEN
            PERFORM topo._cell(t, ST_GeometryN(ST_Points(shape), 1));  -- which says what is wrong
        END IF;
        shape := topo._transformed(shape, t.srid);
        IF is_in_degrees AND ST_XMax(shape) - ST_XMin(shape) > 180 THEN  -- torn at the antimeridian
            shape := ST_ShiftLongitude(shape);
        END IF;
    END IF;
    FOREACH turn IN ARRAY '{0, 360, -360}'::integer[] LOOP
        place := ST_SetSRID(topo._to_cells(t.transform, ST_Translate(shape, turn, 0)), 0);
        IF place && ST_MakeEnvelope(0, 0, t.width, t.height) THEN
            RETURN place;
        END IF;
        EXIT WHEN NOT is_in_degrees;
    END LOOP;
    RETURN NULL;
END $$;

-- The sides of a shape on the grid, each from its lesser y, to a millionth of a cell. A point is one.
CREATE OR REPLACE FUNCTION topo._sides(shape geometry)
RETURNS TABLE (x0 double precision, y0 double precision, x1 double precision, y1 double precision)
LANGUAGE sql IMMUTABLE AS $$
    SELECT round(ST_X(a) * 1e6) / 1e6, round(ST_Y(a) * 1e6) / 1e6, round(ST_X(b) * 1e6) / 1e6, round(ST_Y(b) * 1e6) / 1e6
    FROM (SELECT ST_PointN(geom, way), ST_PointN(geom, -way)
          FROM (SELECT geom, CASE WHEN ST_Y(ST_StartPoint(geom)) <= ST_Y(ST_EndPoint(geom)) THEN 1 ELSE -1 END
                FROM ST_DumpSegments(shape) OFFSET 0) AS side (geom, way)
          UNION ALL
          SELECT geom, geom FROM ST_Dump(ST_CollectionExtract(shape, 1)) OFFSET 0) AS side (a, b)
    OFFSET 0
$$;

-- The cells whose centres lie inside closed lines on the grid, or on them. Each row is scanned just
-- above its centres and just below, which together take in the sides that run through them.
CREATE OR REPLACE FUNCTION topo._cells_inside(t topo.terrain, rings geometry)
RETURNS int8multirange LANGUAGE plpgsql IMMUTABLE STRICT SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (
        SELECT coalesce(range_agg(topo._run(t, r, ceil(x - 0.500001), floor(next_x - 0.499999))), '{}')
        FROM (SELECT r, x, lead(x) OVER along AS next_x, row_number() OVER along AS place
              FROM topo._sides(rings), unnest('{true, false}'::boolean[]) AS is_above,
                   generate_series(least(greatest(ceil(y0 - 0.5), 0), t.height)::integer,
                                   greatest(least(floor(y1 - 0.5), t.height - 1), -1)::integer) AS r,
                   LATERAL (SELECT x0 + (x1 - x0) * (r + 0.5 - y0) / nullif(y1 - y0, 0)) AS cut (x)
              WHERE y0 < y1 AND r + 0.5 <> CASE WHEN is_above THEN y0 ELSE y1 END
              WINDOW along AS (PARTITION BY is_above, r ORDER BY x)) AS cut
        WHERE place % 2 = 1);
END $$;

-- The cells that lines on the grid pass. Along a border they take the later row or column, as points
-- do. Through a corner they take a cell beside them only if its water crosses them there.
CREATE OR REPLACE FUNCTION topo._cells_passed(t topo.terrain, lines geometry)
RETURNS int8multirange LANGUAGE plpgsql STABLE STRICT SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (
        WITH cut AS (
            SELECT r, CASE WHEN y0 < y1 THEN x0 + (x1 - x0) * (greatest(r, y0) - y0) / (y1 - y0) ELSE x0 END AS x_in,
                   CASE WHEN y0 < y1 THEN x0 + (x1 - x0) * (least(r + 1, y1) - y0) / (y1 - y0) ELSE x1 END AS x_out,
                   y0 <= r AND y0 < y1 AND x0 <> x1 AS enters_aslant
            FROM topo._sides(lines),
                 generate_series(least(greatest(floor(y0), 0), t.height)::integer,
                                 greatest(least(greatest(ceil(y1) - 1, floor(y0)), t.height - 1), -1)::integer) AS r
        )
        SELECT coalesce(range_agg(run), '{}') FROM (
            SELECT topo._run(t, r, first, greatest(first, ceil(greatest(x_in, x_out) - 1e-6) - 1))
            FROM cut, floor(least(x_in, x_out) + 1e-6) AS first
            UNION ALL
            SELECT topo._run(t, r - up, c - back, c - back)
            FROM (SELECT r, round(x_in)::integer FROM cut
                  WHERE enters_aslant AND abs(x_in - round(x_in)) <= 1e-6 AND x_in BETWEEN 0 AND t.width
                  OFFSET 0) AS corner (r, c),
                 (VALUES (1, 1, 2), (1, 0, 8), (0, 0, 32), (0, 1, 128)) AS beside (up, back, across)
            WHERE topo._direction(t, r - up, c - back) = across) AS runs (run));
END $$;

-- The cells of the grid whose centres a shape's polygons cover, or that its lines and points pass.
CREATE OR REPLACE FUNCTION topo._shape_cells(t topo.terrain, shape geometry)
RETURNS int8multirange LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN topo._cells_passed(t, ST_Collect(ST_CollectionExtract(shape, 1), ST_CollectionExtract(shape, 2)))
           + (SELECT coalesce(range_agg(run), '{}')  -- polygon by polygon, since they may overlap
              FROM ST_Dump(ST_CollectionExtract(shape, 3)), unnest(topo._cells_inside(t, geom)) AS run);
END $$;

-- Why a shape misses the grid, if it would fit with its axes swapped or in degrees; else NULL.
CREATE OR REPLACE FUNCTION topo._shape_hint(t topo.terrain, shape geometry)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN topo._shape_on_grid(t, ST_FlipCoordinates(shape)) IS NOT NULL
        THEN 'Are x and y swapped? Easting or longitude comes first.'
        WHEN t.srid = 0 OR ST_SRID(shape) NOT IN (0, t.srid) THEN NULL
        WHEN topo._shape_on_grid(t, ST_SetSRID(shape, 4326)) IS NOT NULL
        THEN 'It fits as longitude and latitude: give it SRID 4326 (--crs EPSG:4326).' END
$$;

CREATE OR REPLACE FUNCTION topo._shape_off_the_data(t topo.terrain, shape geometry, how text, hint text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE invalid_parameter_value USING HINT = coalesce(hint, 'Check its coordinates and their CRS.'),
        MESSAGE = format('The %s at %s is %s the terrain %L, whose extent is %s',
                         substr(ST_GeometryType(shape), 4), topo._extent_text(shape), how, t.name,
                         topo._extent_text(topo._map_box(t, 0, 0, t.height, t.width)));
END $$;
