-- From a user's point to its cell.

-- NULL where the point has no place in that SRID.
CREATE OR REPLACE FUNCTION topo._transformed(point geometry, srid integer)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN ST_Transform(point, srid);
EXCEPTION WHEN internal_error THEN
    -- PROJ keeps the error, and would fail the session's next transformation with it. Let that be this one.
    BEGIN
        EXECUTE 'SELECT ST_Transform(ST_SetSRID(ST_MakePoint(0, 0), 4326), 3857)';
    EXCEPTION WHEN internal_error THEN
    END;
    RETURN NULL;
END $$;

-- A point with x as the column and y as the row; NULL if it is `margin` cells beyond the grid.
CREATE OR REPLACE FUNCTION topo._on_grid(t topo.terrain, point geometry, margin double precision DEFAULT 1e-6)
RETURNS geometry LANGUAGE plpgsql STABLE AS $$
DECLARE
    place geometry;
    turn integer;
BEGIN
    IF ST_SRID(point) NOT IN (0, t.srid) THEN
        point := topo._transformed(point, t.srid);
    END IF;
    FOREACH turn IN ARRAY '{0, 360, -360}'::integer[] LOOP
        place := topo._to_cells(t.transform, ST_Translate(point, turn, 0));
        IF ST_X(place) BETWEEN -margin AND t.width + margin
           AND ST_Y(place) BETWEEN -margin AND t.height + margin THEN
            RETURN place;
        END IF;
        EXIT WHEN t.srid = 0 OR t.crs ~ 'PROJCR?S\[';  -- only longitudes come round
    END LOOP;
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION topo._extent_text(box geometry)
RETURNS text LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT format('x %s to %s, y %s to %s',
                  VARIADIC array_agg(trim_scale(round(bound::numeric, 6)) ORDER BY place))
           || coalesce(' in SRID ' || nullif(ST_SRID(box), 0), '')
    FROM unnest(ARRAY[ST_XMin(box), ST_XMax(box), ST_YMin(box), ST_YMax(box)])
         WITH ORDINALITY AS bounds (bound, place)
$$;

-- Raises the error for a point with no cell, with the likeliest reason.
CREATE OR REPLACE FUNCTION topo._off_the_data(t topo.terrain, point geometry)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    box geometry := topo._map_box(t, 0, 0, t.height, t.width);
    is_inside boolean := topo._on_grid(t, point) IS NOT NULL;
    swapped geometry := ST_FlipCoordinates(point);
    swapped_place geometry := topo._on_grid(t, swapped);
    extent text := topo._extent_text(box);
    hint text := CASE WHEN is_inside THEN 'Move it onto a cell with data, or snap it to a stream farther off.'
                      ELSE 'Check its coordinates and their CRS.' END;
BEGIN
    IF ST_SRID(point) NOT IN (0, t.srid) THEN
        extent := concat_ws(', or ', topo._extent_text(topo._transformed(box, ST_SRID(point))), extent);
    END IF;
    IF topo._direction(t, floor(ST_Y(swapped_place))::integer, floor(ST_X(swapped_place))::integer) <> 255
    THEN
        hint := format('Are x and y swapped? (%s, %s) is on the data. Easting or longitude comes first.',
                       ST_Y(point), ST_X(point));
    ELSIF NOT is_inside AND t.srid <> 0 AND ST_SRID(point) IN (0, t.srid) THEN
        IF topo._on_grid(t, ST_SetSRID(point, 4326)) IS NOT NULL THEN
            hint := 'It fits as longitude and latitude: give it SRID 4326 (--crs EPSG:4326).';
        ELSIF topo._on_grid(t, ST_SetSRID(swapped, 4326)) IS NOT NULL THEN
            hint := 'It fits as latitude and longitude: swap x and y, and give it SRID 4326 '
                    '(--crs EPSG:4326).';
        END IF;
    END IF;
    RAISE invalid_parameter_value USING HINT = hint, MESSAGE = format(
        'The point (%s, %s) is %s the terrain %L, whose extent is %s', ST_X(point), ST_Y(point),
        CASE WHEN is_inside THEN 'on a nodata cell of' ELSE 'outside' END, t.name, extent);
END $$;

-- The cell (r, c) under a point in any SRID, and the point's own place (y, x) in rows and columns.
-- A point on a border, to a millionth of a cell, takes the later row and column that has data.
-- One that may move by `reach` m need not be on the data, nor quite on the grid.
CREATE OR REPLACE FUNCTION topo._cell(
    t topo.terrain, point geometry, reach double precision DEFAULT 0,
    OUT r integer, OUT c integer, OUT y double precision, OUT x double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    place geometry;
BEGIN
    IF ST_NPoints(point) <> 1 THEN
        RAISE invalid_parameter_value USING HINT = 'Give one point, such as ST_Point(x, y).',
            MESSAGE = format('The geometry is %s %s, not one point',
                             CASE WHEN ST_IsEmpty(point) THEN 'an empty' ELSE 'a' END,
                             substr(ST_GeometryType(point), 4));
    END IF;
    point := ST_Force2D(ST_GeometryN(ST_Points(point), 1));
    IF (abs(ST_X(point)) < 1e100 AND abs(ST_Y(point)) < 1e100) IS NOT TRUE THEN
        RAISE invalid_parameter_value USING HINT = 'Give finite coordinates.',
            MESSAGE = format('The point (%s, %s) is nowhere', ST_X(point), ST_Y(point));
    END IF;
    IF t.srid = 0 AND ST_SRID(point) <> 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('The terrain %L has no CRS, so a point in SRID %s cannot be placed on it',
                             t.name, ST_SRID(point)),
            HINT = 'Give the point in the DEM''s own coordinates with SRID 0, '
                   'or load it again with --crs.';
    END IF;
    place := topo._on_grid(t, point);
    x := ST_X(place);
    y := ST_Y(place);
    FOREACH r IN ARRAY ARRAY[floor(y + 1e-6), floor(y - 1e-6)] LOOP
        FOREACH c IN ARRAY ARRAY[floor(x + 1e-6), floor(x - 1e-6)] LOOP
            IF topo._direction(t, r, c) <> 255 THEN
                RETURN;
            END IF;
        END LOOP;
    END LOOP;
    IF reach > 0 THEN
        place := coalesce(place, topo._on_grid(t, point, least(reach / least(t.cell_width, t.cell_height), 1e6)));
        SELECT floor(ST_Y(place)), floor(ST_X(place)), ST_Y(place), ST_X(place) INTO r, c, y, x;
        IF place IS NOT NULL THEN
            RETURN;
        END IF;
    END IF;
    IF ST_SRID(point) <> 0 AND NOT EXISTS (SELECT FROM spatial_ref_sys WHERE srid = ST_SRID(point)) THEN
        RAISE invalid_parameter_value USING HINT = 'Use one from spatial_ref_sys, or 0 for the terrain''s.',
            MESSAGE = format('The point''s SRID %s is unknown', ST_SRID(point));
    END IF;
    PERFORM topo._off_the_data(t, point);
END $$;
