-- What every function starts with. Functions whose names begin with _ are private. They pin no
-- search_path, since they run under that of the public function that calls them.

-- The terrains that belong to regions, joined or not. This is the only record of that: topo.unit is
-- made from it by each join.
CREATE OR REPLACE FUNCTION topo._members()
RETURNS TABLE (id integer, name text, region text, value text, digest text) LANGUAGE sql STABLE AS $$
    SELECT id, name, options #>> '{unit,region}', options #>> '{unit,value}', options #>> '{unit,digest}'
    FROM topo.terrain WHERE options ? 'unit'
$$;

-- VOLATILE gives it a snapshot of its own: a query that waited for a replace finds the new terrain,
-- whose rows are frozen and so visible to the caller's older snapshot too.
CREATE OR REPLACE FUNCTION topo._terrain(terrain text, layer text DEFAULT '')
RETURNS topo.terrain LANGUAGE plpgsql VOLATILE STRICT AS $$
DECLARE
    t topo.terrain;
BEGIN
    SELECT * INTO t FROM topo.terrain AS known WHERE known.name = _terrain.terrain;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('There is no terrain named %L', terrain),
            HINT = coalesce(
                (SELECT format('That is a region. Name one of its units, such as %L, or use the region '
                               'functions; topostore drop --region removes them all.', min(name))
                 FROM topo._members() WHERE region = _terrain.terrain
                 HAVING count(*) > 0),
                (SELECT 'The terrains are: ' || string_agg(quote_literal(name), ', ')
                        || CASE WHEN count(*) = 20 THEN ', … (see topostore list)' ELSE '' END
                 FROM (SELECT name FROM topo.terrain ORDER BY name LIMIT 20) AS first),
                'None is loaded yet. Run: topostore load DEM');
    END IF;
    IF layer <> '' AND layer <> ALL (t.layers) THEN
        RAISE no_data_found USING
            MESSAGE = format('The terrain %L has no %s layer, only: %s',
                             terrain, layer, array_to_string(t.layers, ', ')),
            HINT = format(CASE WHEN layer IN ('flood', 'mesh') THEN 'Make it with: topostore %s'
                               ELSE 'Run topostore reload with %s in --layers.' END, layer);
    END IF;
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        IF NOT EXISTS (SELECT FROM topo.grid_row WHERE terrain_id = t.id) THEN
            RAISE serialization_failure USING HINT = 'Run the transaction again.', MESSAGE =
                format('The terrain %L was replaced or dropped after this transaction began', terrain);
        END IF;
    END IF;
    t.geom := NULL;  -- it can be megabytes, which returning would fetch
    RETURN t;
END $$;

-- For an answer that rests on what an older format did not store, or stored wrongly.
CREATE OR REPLACE FUNCTION topo._require_format(t topo.terrain, format integer, answer text)
RETURNS void LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    IF t.format < _require_format.format THEN
        RAISE no_data_found USING
            MESSAGE = format('The terrain %L was loaded by an older topostore, and cannot give %s',
                             t.name, answer),
            HINT = 'Run topostore reload on it. That needs no DEM file.';
    END IF;
END $$;

-- The area to compare with: the stored detail for NULL, and never 0.
CREATE OR REPLACE FUNCTION topo._threshold(t topo.terrain, min_area double precision)
RETURNS double precision LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF min_area = 'NaN' OR min_area < 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('min_area must be an area in m², not %s', min_area);
    END IF;
    IF min_area < t.min_area * (1 - 1e-9) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('min_area %s m² is below the stored detail of %L, which is %s m²',
                             min_area, t.name, trim_scale(t.min_area::numeric)),
            HINT = CASE WHEN min_area > 0 AND min_area < 100
                        THEN format('It is in m²: for %s km², give min_area => %s. ', min_area,
                                    trim_scale(min_area::numeric * 1000000)) ELSE '' END
                   || format('Ask for at least that, or reload it with --min-area %s.', min_area);
    END IF;
    RETURN greatest(min_area, t.min_area, 1e-300);
END $$;

CREATE OR REPLACE FUNCTION topo._unknown_id(t topo.terrain, table_name text, id bigint)
RETURNS void LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    row_count bigint := t.row_counts ->> table_name;
BEGIN
    RAISE no_data_found USING MESSAGE = format('The terrain %L has no %s %s', t.name, table_name, id),
        HINT = CASE WHEN row_count > 0 THEN format('Its ids run from 1 to %s.', row_count)
                    ELSE format('It has no %s at all.', table_name) END;
END $$;

-- A geometry with x as the column and y as the row; the first cell spans 0 to 1.
CREATE OR REPLACE FUNCTION topo._to_cells(transform double precision[], geom geometry)
RETURNS geometry LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    det double precision := transform[1] * transform[5] - transform[2] * transform[4];
BEGIN
    RETURN ST_Affine(ST_Translate(geom, -transform[3], -transform[6]),
                     transform[5] / det, -transform[2] / det,
                     -transform[4] / det, transform[1] / det, 0, 0);
END $$;

-- Beyond rounding; also where either is NULL.
CREATE OR REPLACE FUNCTION topo._differs(a double precision, b double precision)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT (abs(a - b) <= 1e-6 * greatest(abs(a), abs(b)) + 1e-9) IS NOT TRUE
$$;
