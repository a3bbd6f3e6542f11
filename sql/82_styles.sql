-- The catalogue's symbols, as rules for topo._qml. Sizes are mm on the map.

-- QGIS would read #rrggbbaa as #aarrggbb.
CREATE OR REPLACE FUNCTION topo._qml_colour(colour text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN length(colour) = 9 THEN (
        SELECT string_agg(get_byte(decode(substr(colour, 2), 'hex'), at)::text, ',' ORDER BY at)
        FROM generate_series(0, 3) AS at) ELSE colour END
$$;

-- `size_by` is an expression for a marker's size or a line's width. Steps of the golden angle give
-- the neighbours in a patchwork unlike hues.
CREATE OR REPLACE FUNCTION topo._rule(t topo.terrain, kind text, symbol jsonb, size_by text DEFAULT NULL)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(CASE kind
        WHEN 'Point' THEN jsonb_build_object(
            'shape', 'Marker', 'expressions', jsonb_build_object('size', size_by),
            'properties', jsonb_build_object('color', topo._qml_colour(colour), 'name', marker, 'size', size,
                                             'outline_color', '255,255,255,170', 'outline_width', 0.1))
        WHEN 'MultiPolygon' THEN jsonb_build_object(
            'shape', 'Fill', 'expressions', jsonb_build_object('fillColor', CASE
                WHEN shaded_by = 'id' THEN 'color_hsla(("id" * 137) % 360, 55, 62, 110)'
                WHEN shaded_by <> 'id' THEN format('color_hsla(scale_linear(%s, %s, %s, 130, 15), 45, 60, 120)',
                                                   shaded_by, t.min_z, t.max_z + 1e-3) END),
            'properties', jsonb_build_object('color', topo._qml_colour(colour), 'outline_width', size,
                                             'outline_color', topo._qml_colour(outline), 'joinstyle', 'round'))
        ELSE jsonb_build_object(
            'shape', 'Line', 'expressions', jsonb_build_object('outlineWidth', size_by),
            'properties', jsonb_build_object('line_color', topo._qml_colour(colour), 'line_width', size,
                                             'capstyle', 'round', 'joinstyle', 'round'))
    END || jsonb_build_object('label', label, 'filter', coalesce(filter, 'kind = ' || quote_literal(label))))
    FROM jsonb_to_record(symbol)
        AS part (colour text, size numeric, label text, filter text, marker text, outline text, shaded_by text)
$$;

-- A table's first symbol at another size.
CREATE OR REPLACE FUNCTION topo._resized_rule(table_name text, size numeric, size_by text DEFAULT NULL)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT topo._rule(NULL, kind, (symbols -> 0) || jsonb_build_object('size', size), size_by)
    FROM topo._entry_of(table_name)
$$;

-- A symbol that grows with its table's measure. It is smallest at the area `unit`, an expression.
CREATE OR REPLACE FUNCTION topo._growing_rule(table_name text, unit text, legend_step bigint)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT CASE kind
        WHEN 'Point' THEN topo._resized_rule(table_name, least(1 + 0.3 * legend_step, largest),
                                             format('clamp(1.1, 1.1 * %s ^ 0.25, %s)', ratio, largest))
        ELSE topo._resized_rule(table_name, least(0.1 + 0.1 * legend_step, largest),
                                format('clamp(0.15, 0.17 * %s ^ 0.27, %s)', ratio, largest)) END
    FROM topo._entry_of(table_name), format('(%I / %s)', measure, unit) AS ratio,
         CAST(symbols #> '{0,size}' AS numeric) AS largest
$$;

CREATE OR REPLACE FUNCTION topo._area_label(area numeric) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN area >= 1e5 THEN trim_scale(area / 1e6) || ' km²'
                ELSE trim_scale(area) || ' m²' END
$$;

-- With no CRS, QGIS takes the units for degrees. The map is then assumed to be 300 mm wide.
CREATE OR REPLACE FUNCTION topo._map_scale(t topo.terrain) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE t.srid WHEN 0 THEN '(@map_extent_width / 0.3)' ELSE '@map_scale' END
$$;

-- Classes of area from 1, 3, 10, 30, …, each drawn from the scale at which there is room for it.
-- The first is drawn at any scale, so that the layer never seems empty.
CREATE OR REPLACE FUNCTION topo._rules_by_area(t topo.terrain, table_name text)
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    entry record := topo._entry_of(table_name);
    finest double precision := greatest(t.cell_width * t.cell_height, CASE WHEN entry.is_tree THEN t.min_area END);
    coarsest double precision := greatest(
        finest, topo._largest(t, table_name) / CASE entry.kind WHEN 'Point' THEN 2 ELSE 20 END);
    unit text := format('clamp(%s, (%s * %s) ^ 2, %s)',
                        finest, topo._map_scale(t), entry.side_mm / 1000, coarsest);
BEGIN
    RETURN (
        WITH bound AS (
            SELECT trim_scale(digit * 10::numeric ^ power) AS low
            FROM generate_series(-4, 14) AS power, unnest('{1, 3}'::integer[]) AS digit
            WHERE digit * 10 ^ power > finest AND digit * 10 ^ power <= coarsest
            UNION ALL SELECT NULL
        ), class AS (
            SELECT low, lead(low) OVER upward AS high, row_number() OVER upward AS step
            FROM bound WINDOW upward AS (ORDER BY low NULLS FIRST)
        )
        SELECT jsonb_agg(topo._growing_rule(table_name, unit, step) || jsonb_build_object(
            'label', coalesce('from ' || topo._area_label(low), 'under ' || topo._area_label(high)),
            'filter', nullif(concat_ws(' AND ', entry.measure || ' >= ' || low,
                                       entry.measure || ' < ' || high,
                                       CASE t.srid WHEN 0 THEN topo._map_scale(t) || ' <= ' || scale END), ''),
            'scale', CASE WHEN t.srid <> 0 THEN scale END
        ) ORDER BY step DESC)
        FROM class, CAST(CASE WHEN high IS NOT NULL
            THEN ceil(sqrt(coalesce(low, finest)) * 1000 / entry.side_mm) END AS bigint) AS scale);
END $$;

-- NULL for a table that has no geometry. Markers shrink once their mean distance is under 10 mm.
CREATE OR REPLACE FUNCTION topo._style(t topo.terrain, table_name text)
RETURNS xml LANGUAGE plpgsql STABLE AS $$
DECLARE
    entry record := topo._entry_of(table_name);
    spacing double precision := sqrt(t.area / greatest((t.row_counts ->> table_name)::bigint, 1));
BEGIN
    IF entry.measure IS NOT NULL THEN
        RETURN topo._qml(topo._rules_by_area(t, table_name));
    END IF;
    RETURN topo._qml(jsonb_agg(topo._rule(t, entry.kind, symbol, CASE entry.kind WHEN 'Point' THEN format(
        '%s * clamp(0.3, %s / %s, 1)', symbol -> 'size', ceil(spacing / 0.01), topo._map_scale(t)) END) ORDER BY place))
    FROM jsonb_array_elements(entry.symbols) WITH ORDINALITY AS listed (symbol, place);
END $$;

-- The user chose a saved layer's detail, so all of it is drawn at any scale.
CREATE OR REPLACE FUNCTION topo._saved_style(layer regclass, kind text)
RETURNS xml LANGUAGE plpgsql STABLE AS $$
DECLARE
    source text := topo._pruned_table(kind);
    measure text := (topo._entry_of(source)).measure;
    smallest double precision;
BEGIN
    IF measure IS NULL THEN
        RETURN topo._qml(jsonb_build_array(topo._resized_rule('catchment', 0.35)));
    END IF;
    EXECUTE format('SELECT min(%I) FROM %s', measure, layer) INTO smallest;
    RETURN topo._qml(jsonb_build_array(topo._growing_rule(source, greatest(smallest / 2, 1e-6)::text, 3)));
EXCEPTION WHEN undefined_column THEN  -- the table is the user's to alter
    RETURN topo._qml(jsonb_build_array(topo._resized_rule('thalweg', 0.4)));
END $$;
