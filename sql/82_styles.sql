-- How each layer looks by default, as rules for topo._qml. Sizes are mm on the map.

CREATE OR REPLACE FUNCTION topo._line_rule(colour text, width numeric, width_by text DEFAULT NULL)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_strip_nulls(jsonb_build_object(
        'shape', 'Line', 'expressions', jsonb_build_object('outlineWidth', width_by),
        'properties', jsonb_build_object('line_color', colour, 'line_width', width,
                                         'capstyle', 'round', 'joinstyle', 'round')))
$$;

CREATE OR REPLACE FUNCTION topo._marker_rule(colour text, form text, size numeric, size_by text)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_build_object(
        'shape', 'Marker', 'expressions', jsonb_build_object('size', size_by),
        'properties', jsonb_build_object('color', colour, 'name', form, 'size', size,
                                         'outline_color', '255,255,255,170', 'outline_width', 0.1))
$$;

CREATE OR REPLACE FUNCTION topo._fill_rule(
    colour text, outline text, width numeric, colour_by text DEFAULT NULL)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_strip_nulls(jsonb_build_object(
        'shape', 'Fill', 'expressions', jsonb_build_object('fillColor', colour_by),
        'properties', jsonb_build_object('color', colour, 'outline_color', outline,
                                         'outline_width', width, 'joinstyle', 'round')))
$$;

-- Steps of the golden angle give neighbours unlike hues.
CREATE OR REPLACE FUNCTION topo._patchwork_rule(outline_width numeric)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT topo._fill_rule('200,170,120,110', '70,70,70,150', outline_width,
                           'color_hsla(("id" * 137) % 360, 55, 62, 110)')
$$;

-- A symbol that grows with its table's measure. It is smallest at the area `unit`, an expression.
CREATE OR REPLACE FUNCTION topo._growing_rule(table_name text, unit text, legend_step bigint)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE table_name
        WHEN 'depression' THEN topo._marker_rule('0,150,160,200', 'circle',
            least(1 + 0.3 * legend_step, 4), format('clamp(1.1, 1.1 * %s ^ 0.25, 4)', ratio))
        ELSE topo._line_rule(
            CASE table_name WHEN 'thalweg' THEN '#1565c0' WHEN 'ridge' THEN '#b4461e' ELSE '#00838f' END,
            least(0.1 + 0.1 * legend_step, widest),
            format('clamp(0.15, 0.17 * %s ^ 0.27, %s)', ratio, widest)) END
    FROM format('(%I / %s)', (topo._detail(table_name)).measure, unit) AS ratio,
         CAST(CASE table_name WHEN 'ridge' THEN 0.9 ELSE 1.3 END AS numeric) AS widest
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
    detail record := topo._detail(table_name);
    finest double precision := greatest(t.cell_width * t.cell_height,
                                        CASE WHEN table_name IN ('thalweg', 'ridge') THEN t.min_area END);
    coarsest double precision := greatest(
        finest, topo._largest(t, table_name) / CASE table_name WHEN 'depression' THEN 2 ELSE 20 END);
    unit text := format('clamp(%s, (%s * %s) ^ 2, %s)',
                        finest, topo._map_scale(t), detail.side_mm / 1000, coarsest);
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
            'filter', nullif(concat_ws(' AND ', detail.measure || ' >= ' || low,
                                       detail.measure || ' < ' || high,
                                       CASE t.srid WHEN 0 THEN topo._map_scale(t) || ' <= ' || scale END), ''),
            'scale', CASE WHEN t.srid <> 0 THEN scale END
        ) ORDER BY step DESC)
        FROM class, CAST(CASE WHEN high IS NOT NULL
            THEN ceil(sqrt(coalesce(low, finest)) * 1000 / detail.side_mm) END AS bigint) AS scale);
END $$;

-- Markers shrink once their mean distance is under 10 mm.
CREATE OR REPLACE FUNCTION topo._node_rules(t topo.terrain, table_name text)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_agg(
        topo._marker_rule(colour, form, size, format(
            '%s * clamp(0.3, %s / %s, 1)', size, ceil(spacing / 0.01), topo._map_scale(t)))
        || jsonb_build_object('label', label, 'filter', coalesce(filter, format('kind = %L', label))))
    FROM (VALUES
        ('thalweg_node', 'head', NULL, '#64b5f6', 'circle', 1.6),
        ('thalweg_node', 'junction', NULL, '#1565c0', 'circle', 1.8),
        ('thalweg_node', 'outlet', NULL, '#0d2a5c', 'square', 2.6),
        ('ridge_node', 'foot', NULL, '#e6a96b', 'circle', 1.4),
        ('ridge_node', 'junction', NULL, '#b4461e', 'circle', 1.6),
        ('ridge_node', 'summit', NULL, '#5d1f0a', 'triangle', 3.2),
        ('surface_node', 'pit', NULL, '#0d47a1', 'circle', 2.4),
        ('surface_node', 'peak', NULL, '#c62828', 'triangle', 2.8),
        ('surface_node', 'saddle', NULL, '#2e7d32', 'diamond', 2.4),
        ('surface_node', 'confluence', NULL, '#4dd0e1', 'circle', 1.3),
        ('surface_node', 'junction', NULL, '#e6a96b', 'circle', 1.3),
        ('surface_node', 'outside', NULL, '#0d2a5c', 'square', 2),
        ('saddle', 'spilling', 'is_spilling', '#2e7d32', 'diamond', 2.6),
        ('saddle', 'dry', 'NOT is_spilling', '#8d8d8d', 'diamond', 1.8),
        ('puddle', 'outlet', 'TRUE', '#6a1b9a', 'diamond', 2.4)
    ) AS node (name, label, filter, colour, form, size),
    sqrt(t.area / greatest((t.row_counts ->> table_name)::bigint, 1)) AS spacing
    WHERE name = table_name
$$;

CREATE OR REPLACE FUNCTION topo._case(rule jsonb, label text, filter text)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT rule || jsonb_build_object('label', label, 'filter', filter)
$$;

-- NULL for a table that has no geometry.
CREATE OR REPLACE FUNCTION topo._style(t topo.terrain, table_name text)
RETURNS xml LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN topo._qml(CASE
        WHEN (topo._detail(table_name)).measure IS NOT NULL THEN topo._rules_by_area(t, table_name)
        WHEN table_name IN ('catchment', 'dale', 'hill', 'unit_basin')
            THEN jsonb_build_array(topo._patchwork_rule(0.08))
        WHEN table_name IN ('divide', 'dispersal_border')
            THEN jsonb_build_array(topo._line_rule('#5d4037', 0.2))
        WHEN table_name = 'surface_ridge' THEN jsonb_build_array(topo._line_rule('#d9822b', 0.15))
        WHEN table_name = 'surface_shore' THEN jsonb_build_array(topo._line_rule('#37474f', 0.4))
        WHEN table_name = 'culvert' THEN jsonb_build_array(
            topo._case(topo._line_rule('#d500f9', 1), 'carries flow', 'carries_flow'),
            topo._case(topo._line_rule('#616161', 0.7), 'dry', 'NOT carries_flow'))
        WHEN table_name = 'void' THEN jsonb_build_array(
            topo._case(topo._fill_rule('120,120,120,90', '#616161', 0.2), 'bridged', 'is_bridged'),
            topo._case(topo._fill_rule('229,57,53,140', '#b71c1c', 0.2), 'open', 'NOT is_bridged'))
        WHEN table_name = 'flood_lake' THEN jsonb_build_array(
            topo._case(topo._fill_rule('30,110,210,190', '#0d47a1', 0.1), 'full', 'is_full'),
            topo._case(topo._fill_rule('110,195,245,190', '#1e88e5', 0.1), 'filling', 'NOT is_full'))
        WHEN table_name = 'mesh_element' THEN jsonb_build_array(
            topo._fill_rule('150,180,120,120', '50,50,50,170', 0.1, format(
                'color_hsla(scale_linear(z_mean, %s, %s, 130, 15), 45, 60, 120)', t.min_z, t.max_z + 1e-3)))
        WHEN table_name = 'mesh_breakline' THEN jsonb_build_array(
            topo._case(topo._line_rule('#1565c0', 0.5), 'thalweg', 'kind = ''thalweg'''),
            topo._case(topo._line_rule('#b4461e', 0.5), 'ridge', 'kind = ''ridge'''),
            topo._case(topo._line_rule('#37474f', 0.5), 'outline', 'kind = ''outline'''))
        ELSE topo._node_rules(t, table_name)
    END);
END $$;

-- The user chose a saved layer's detail, so all of it is drawn at any scale.
CREATE OR REPLACE FUNCTION topo._saved_style(layer regclass, kind text)
RETURNS xml LANGUAGE plpgsql STABLE AS $$
DECLARE
    source text := CASE kind WHEN 'thalwegs' THEN 'thalweg' WHEN 'ridges' THEN 'ridge'
                             WHEN 'surface_streams' THEN 'surface_thalweg' END;
    smallest double precision;
BEGIN
    IF source IS NULL THEN
        RETURN topo._qml(jsonb_build_array(topo._patchwork_rule(0.35)));
    END IF;
    EXECUTE format('SELECT min(%I) FROM %s', (topo._detail(source)).measure, layer) INTO smallest;
    RETURN topo._qml(jsonb_build_array(topo._growing_rule(source, greatest(smallest / 2, 1e-6)::text, 3)));
EXCEPTION WHEN undefined_column THEN  -- the table is the user's to alter
    RETURN topo._qml(jsonb_build_array(topo._line_rule('#1565c0', 0.4)));
END $$;
