-- Finding a region, and the unit that holds a point.

CREATE OR REPLACE FUNCTION topo._not_joined(region text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE object_not_in_prerequisite_state USING
        MESSAGE = format('The units of the region %L have changed, and are not joined yet', region),
        HINT = 'Wait for its load to end. If that was cut short, run it again without --replace.';
END $$;

-- One of the region's units; they share a CRS and a grid. VOLATILE for the reason of topo._terrain.
CREATE OR REPLACE FUNCTION topo._region(region text)
RETURNS topo.terrain LANGUAGE plpgsql VOLATILE STRICT AS $$
DECLARE
    unit text;
    is_whole boolean;
BEGIN
    SELECT min(name), bool_and(id IS NOT NULL) INTO unit, is_whole
    FROM topo.unit AS u LEFT JOIN topo.terrain ON id = terrain_id WHERE u.region = _region.region;
    IF is_whole THEN
        RETURN topo._terrain(unit);
    END IF;
    IF EXISTS (SELECT FROM topo._members() AS m WHERE m.region = _region.region) THEN
        PERFORM topo._not_joined(region);
    END IF;
    RAISE no_data_found USING MESSAGE = format('There is no region named %L', region),
        HINT = coalesce(
            (SELECT 'The regions are: ' || string_agg(quote_literal(name), ', ')
             FROM (SELECT DISTINCT m.region FROM topo._members() AS m ORDER BY 1 LIMIT 20) AS first (name)),
            'None is loaded yet. Run: topostore load DEM --units FILE --unit-field FIELD');
END $$;

-- The units whose boxes meet one in the region's CRS.
CREATE OR REPLACE FUNCTION topo._units_near(region text, box geometry)
RETURNS SETOF topo.terrain LANGUAGE plpgsql STABLE STRICT ROWS 3 AS $$
DECLARE
    near record;
    t topo.terrain;
BEGIN
    FOR near IN
        SELECT id, name FROM topo.unit AS u JOIN topo.terrain ON id = terrain_id
        WHERE u.region = _units_near.region AND extent && box ORDER BY name
    LOOP
        t := topo._terrain(near.name);
        IF t.id <> near.id THEN  -- replaced since this statement began
            PERFORM topo._not_joined(region);
        END IF;
        RETURN NEXT t;
    END LOOP;
END $$;

-- The name of the unit that has a cell under the point, by the rule of topo._cell; else NULL.
CREATE OR REPLACE FUNCTION topo._unit_under(region text, any_unit topo.terrain, point geometry)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    placed geometry := CASE WHEN ST_SRID(point) IN (0, any_unit.srid) THEN point
                            ELSE topo._transformed(point, any_unit.srid) END;
    margin double precision := 1e-3 * (abs(any_unit.transform[1]) + abs(any_unit.transform[2]));
BEGIN
    placed := ST_SetSRID(placed, any_unit.srid);
    RETURN (
        SELECT t.name
        FROM unnest('{0, 360, -360}'::integer[]) AS turn,  -- topo._on_grid knows whether these apply
             topo._units_near(region, ST_Expand(ST_Translate(placed, turn, 0), margin)) AS t,
             topo._on_grid(t, placed) AS place,
             unnest('{1e-6, -1e-6}'::float8[]) AS down, unnest('{1e-6, -1e-6}'::float8[]) AS across
        WHERE topo._direction(t, floor(ST_Y(place) + down)::integer,
                              floor(ST_X(place) + across)::integer) <> 255
        ORDER BY down DESC, across DESC, t.name LIMIT 1);
END $$;

-- Raises the error for a point in no unit, with the likeliest reason.
CREATE OR REPLACE FUNCTION topo._off_the_region(region text, any_unit topo.terrain, point geometry)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    box geometry := (SELECT ST_Envelope(ST_Collect(extent)) FROM topo.unit AS u
                     WHERE u.region = _off_the_region.region);
    hint text := 'Check its coordinates and their CRS, and that its unit was loaded.';
BEGIN
    IF topo._unit_under(region, any_unit, ST_FlipCoordinates(point)) IS NOT NULL THEN
        hint := 'Are x and y swapped? Easting or longitude comes first.';
    ELSIF any_unit.srid <> 0 AND topo._unit_under(region, any_unit, ST_SetSRID(point, 4326)) IS NOT NULL
    THEN
        hint := 'It fits as longitude and latitude: give it SRID 4326 (--crs EPSG:4326).';
    ELSIF EXISTS (SELECT FROM topo._members() AS m WHERE m.region = _off_the_region.region
                  AND id NOT IN (SELECT terrain_id FROM topo.unit)) THEN
        hint := 'Some units are not joined yet. Wait for their load to end, or run it again.';
    END IF;
    RAISE invalid_parameter_value USING HINT = hint, MESSAGE = format(
        'The point (%s, %s) is outside the units of the region %L, whose extent is %s',
        ST_X(point), ST_Y(point), region, topo._extent_text(box));
END $$;

CREATE OR REPLACE FUNCTION topo.unit_at(region text, point geometry) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    any_unit topo.terrain := topo._region(region);
    unit text;
BEGIN
    IF ST_NPoints(point) <> 1 OR any_unit.srid = 0 AND ST_SRID(point) <> 0
       OR (abs(ST_XMin(point)) < 1e30 AND abs(ST_YMin(point)) < 1e30) IS NOT TRUE THEN
        PERFORM topo._cell(any_unit, point);  -- which says what is wrong with it
    END IF;
    point := ST_Force2D(ST_GeometryN(ST_Points(point), 1));
    unit := topo._unit_under(region, any_unit, point);
    IF unit IS NULL THEN
        PERFORM topo._off_the_region(region, any_unit, point);
    END IF;
    RETURN unit;
END $$;
COMMENT ON FUNCTION topo.unit_at IS 'The name of the region''s terrain that holds a point.';

CREATE OR REPLACE FUNCTION topo.region_outlets(region text)
RETURNS TABLE (unit text, id integer, to_unit text, to_id integer, area double precision,
               total_area double precision, is_turned boolean, geom geometry, entry geometry)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
BEGIN
    PERFORM topo._region(region);
    RETURN QUERY
    SELECT own.name, o.id, next.name, o.to_id, o.area, o.total_area, o.is_turned, o.geom, o.entry
    FROM topo.unit AS u JOIN topo.unit_outlet AS o USING (terrain_id)
    JOIN topo.terrain AS own ON own.id = o.terrain_id
    LEFT JOIN topo.terrain AS next ON next.id = o.to_terrain_id
    WHERE u.region = region_outlets.region ORDER BY o.total_area DESC, own.name, o.id;
END $$;
COMMENT ON FUNCTION topo.region_outlets IS
    'Each outlet of each unit, largest first, with the unit and the cell that its water enters.';
