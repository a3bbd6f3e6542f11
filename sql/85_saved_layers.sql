-- A saved layer is an ordinary table beside the terrain's own. It depends on none of them, so a
-- replace or a drop leaves it as it is.

CREATE OR REPLACE FUNCTION topo._clear_layer_name(t topo.terrain, layer text, replace boolean)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    target text;
BEGIN
    IF layer IS NULL OR layer ~ E'^[\\s\\u00a0\\u1680\\u2000-\\u200a\\u2028\\u2029\\u202f\\u205f\\u3000]*$' OR octet_length(layer) > 63 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'A layer''s name must have 1 to 63 bytes, not all of them blank';
    ELSIF layer ~ E'[\\u0001-\\u001f\\u007f-\\u009f]' THEN
        RAISE invalid_parameter_value USING HINT = 'Choose another.',
            MESSAGE = format('The name %s is not printable text', to_json(layer));
    ELSIF to_regclass(format('topo.%I', layer)) IS NOT NULL THEN
        RAISE invalid_parameter_value USING HINT = 'Choose another.',
            MESSAGE = format('The name %L belongs to one of topostore''s tables', layer);
    END IF;
    target := format('%I.%I', t.layer_schema, layer);
    IF to_regclass(target) IS NULL THEN
        RETURN target;
    ELSIF to_regclass(target) NOT IN (SELECT relation FROM topo._saved_layers()) THEN
        RAISE invalid_parameter_value USING HINT = 'Choose another name.',
            MESSAGE = format('%s exists and is no saved layer', target);
    ELSIF replace IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = format('The layer %s exists', target),
            HINT = 'Choose another name, or add replace => true.';
    END IF;
    EXECUTE format('DROP TABLE %s', target);
    RETURN target;
END $$;

CREATE OR REPLACE FUNCTION topo._saved_column_comment(column_name text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT $json${
        "id": "That of the link at its lower end, or a ridge's upper end; of a point, its place from 1.",
        "downstream_id": "The row it flows into; NULL at an outlet.",
        "parent_id": "The next row toward the summit; NULL at the summit.",
        "strahler": "Strahler order.",
        "horton": "Horton order: the Strahler order of the stream that it is the main stem of.",
        "shreve": "Shreve magnitude: the heads above it.",
        "drainage_area": "At its lower end, m².",
        "accumulation": "At its lower end, m².",
        "dispersal_area": "At its end toward the summit, m².",
        "junction_area": "Of the thalweg junctions that it rises from, the largest smaller branch, m².",
        "endorheic_area": "Of the depressions from whose spilling saddles it rises, the largest contributing area, m².",
        "length": "In plan, m.",
        "area": "m².",
        "touches_edge": "Whether it reaches the edge of the data, and so may really be larger.",
        "outlet_x": "Of its outlet, in the layer's CRS.",
        "outlet_y": "Of its outlet, in the layer's CRS.",
        "snap_distance": "From the point given to the outlet, m.",
        "geom": "In the CRS that the terrain had."
    }$json$::jsonb ->> column_name
$$;

-- `query` yields a unique id and a geom. `kind` is the function that it is built on.
CREATE OR REPLACE FUNCTION topo._save(
    t topo.terrain, layer text, replace boolean, kind text, detail text, geometry_type text, query text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    target text := topo._clear_layer_name(t, layer, replace);
    column_name text;
BEGIN
    EXECUTE format('CREATE TABLE %s AS %s WITH NO DATA', target, query);
    EXECUTE format('ALTER TABLE %s ALTER geom TYPE geometry(%s, %s)', target, geometry_type, t.srid);
    EXECUTE format('INSERT INTO %s %s', target, query);
    EXECUTE format('ALTER TABLE %1$s ADD PRIMARY KEY (id); CREATE INDEX ON %1$s USING gist (geom); '
                   'ANALYZE %1$s', target);
    EXECUTE format('COMMENT ON TABLE %s IS %L', target, format(
        'Saved from topo.%s %s, of the terrain %s as loaded at %s UTC.', kind, detail, t.name,
        to_char(t.loaded_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS')));
    FOR column_name IN SELECT attname FROM pg_attribute WHERE attrelid = target::regclass AND attnum > 0
    LOOP
        EXECUTE format('COMMENT ON COLUMN %s.%I IS %L',
                       target, column_name, topo._saved_column_comment(column_name));
    END LOOP;
    PERFORM topo._try_styles(t.layer_schema, ARRAY[layer], ARRAY[topo._saved_style(target, kind)]);
    PERFORM topo._share(target, 'topo.grid_row');
    RETURN target;
END $$;

CREATE OR REPLACE FUNCTION topo.save_layer(
    terrain text, name text, kind text DEFAULT 'thalwegs', min_area double precision DEFAULT NULL,
    replace boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain);
    geometry_type text := nullif((topo._entry_of(topo._pruned_table(kind))).kind, 'Point');
BEGIN
    IF terrain IS NULL THEN
        RETURN NULL;
    ELSIF geometry_type IS NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = format('Unknown kind %L', kind),
            HINT = 'Use thalwegs, ridges, subbasins or surface_streams.';
    END IF;
    RETURN topo._save(t, name, replace, kind,
        coalesce('at ' || min_area || ' m²', 'at the stored detail'), geometry_type,
        format('SELECT * FROM topo.%I(%L, %L::double precision)', kind, terrain, min_area));
END $$;
COMMENT ON FUNCTION topo.save_layer IS
    'Saves thalwegs, ridges, subbasins or surface_streams, pruned at min_area m², as a table for GIS clients.';

CREATE OR REPLACE FUNCTION topo.save_basins(
    terrain text, name text, thalweg_ids bigint[], replace boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
BEGIN
    IF terrain IS NULL OR thalweg_ids IS NULL THEN
        RETURN NULL;
    END IF;
    RETURN topo._save(t, name, replace, 'basin', 'by thalweg id', 'MultiPolygon', format(
        'SELECT link.id, link.drainage_area AS area, link.touches_edge, topo.basin(%1$L::text, link.id) AS geom
         FROM (SELECT DISTINCT unnest(%2$L::bigint[]) AS id) AS given,
              topo._thalweg(topo._terrain(%1$L::text), given.id) AS link
         WHERE given.id IS NOT NULL ORDER BY area DESC', terrain, thalweg_ids));
END $$;
COMMENT ON FUNCTION topo.save_basins IS 'Saves the basins of some thalweg links as a table for GIS clients.';

CREATE OR REPLACE FUNCTION topo.save_basins_at(
    terrain text, name text, points geometry, snap_radius double precision DEFAULT 0,
    replace boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
BEGIN
    IF terrain IS NULL OR points IS NULL THEN
        RETURN NULL;
    END IF;
    RETURN topo._save(t, name, replace, 'basin_at', format('within %s m of points', coalesce(snap_radius, 0)),
        'MultiPolygon', format(
        'SELECT place::integer AS id, area, ST_X(outlet) AS outlet_x, ST_Y(outlet) AS outlet_y,
                snap_distance, touches_edge, basin.geom
         FROM ST_Dump(%L::geometry) WITH ORDINALITY AS given (path, point, place),
              topo.basin_at(%L, point, %L::double precision) AS basin
         ORDER BY area DESC', points, terrain, coalesce(snap_radius, 0)));
END $$;
COMMENT ON FUNCTION topo.save_basins_at IS
    'Saves the basin at each point of a MultiPoint as a table for GIS clients; ids count the points.';
