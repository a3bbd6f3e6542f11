-- Mapbox vector tiles in Web Mercator.

-- A terrain's box in degrees. It runs past 180 if it crosses the antimeridian. NULL off the Earth.
CREATE OR REPLACE FUNCTION topo._degree_box(t topo.terrain) RETURNS geometry LANGUAGE plpgsql STABLE AS $$
DECLARE
    frame geometry := topo._frame(t);
    box geometry;
BEGIN
    frame := topo._transformed(ST_Segmentize(frame, ST_Perimeter(frame) / 64), 4326);
    box := ST_Envelope(frame);
    IF ST_XMax(box) - ST_XMin(box) > 180 THEN
        box := ST_Envelope(ST_ShiftLongitude(frame));
    END IF;
    IF ST_XMax(box) - ST_XMin(box) > 180 THEN  -- it goes round a pole, or round the world
        box := ST_MakeEnvelope(least(ST_XMin(frame), -180), CASE WHEN ST_YMax(box) < 0 THEN -90 ELSE ST_YMin(box) END,
                               greatest(ST_XMax(frame), 180), CASE WHEN ST_YMin(box) > 0 THEN 90 ELSE ST_YMax(box) END,
                               4326);
    END IF;
    RETURN box;
END $$;

-- The part of a tile that a terrain may reach, in the terrain's CRS. Cutting the tile first keeps
-- it within the range in which that CRS makes sense.
CREATE OR REPLACE FUNCTION topo._tile_window(srid integer, degree_box geometry, tile geometry)
RETURNS geometry LANGUAGE sql STABLE STRICT AS $$
    SELECT ST_Envelope(ST_Collect(ST_Transform(ST_Segmentize(part, ST_Perimeter(part) / 64), srid)))
    FROM unnest('{-360, 0, 360}'::integer[]) AS turn,
         ST_Intersection(degree_box, ST_Translate(ST_Transform(tile, 4326), turn, 0)) AS part
    WHERE ST_Area(part) > 0
$$;

-- The least area worth drawing, to two digits. `mm` is the ground length of a millimetre on the screen. A tree's
-- links above an area fall in number with its square root, so `link_count` estimates those in a
-- tile, and the threshold rises until that is at most 8,000.
CREATE OR REPLACE FUNCTION topo._tile_threshold(
    t topo.terrain, layer text, mm double precision, min_area double precision,
    OUT threshold double precision, OUT link_count double precision)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    entry record := topo._entry_of(layer);
    detail double precision := greatest(t.min_area, t.area / t.cell_count);
    stored double precision := (t.row_counts ->> layer)::bigint * least((135 * mm) ^ 2 / t.area, 1);
BEGIN
    threshold := greatest((entry.side_mm * mm) ^ 2, CASE WHEN entry.is_tree THEN detail * (stored / 8000) ^ 2 END);
    threshold := greatest(to_char(least(threshold, topo._largest(t, layer) / 4), '9.9EEEE')::double precision,
                          CASE WHEN entry.kind <> 'Point' THEN min_area END,
                          CASE WHEN entry.is_tree THEN topo._threshold(t, NULL) END);
    link_count := CASE WHEN entry.is_tree THEN stored * sqrt(detail / threshold) END;
END $$;

-- A table with no measure to prune by is left out until a tile would hold no more than a few
-- thousand of its rows. Where links are many, each run of them is one line. The main branch has the
-- next id, and a run ends where the area jumps by enough for a second branch.
CREATE OR REPLACE FUNCTION topo._tile_rows(
    t topo.terrain, layer text, within geometry, mm double precision, min_area double precision)
RETURNS TABLE (id integer, properties jsonb, geom geometry) LANGUAGE plpgsql STABLE AS $$
DECLARE
    entry record := topo._entry_of(layer);
    row_count bigint := t.row_counts ->> layer;
    threshold double precision;
    link_count double precision;
    fields text;
    -- The spatial index only slows a tile that holds much of the terrain. IS TRUE hides it from the planner.
    source text := format('topo.%I WHERE terrain_id = %s AND (geom && $2) %s', layer, t.id,
                          CASE WHEN entry.measure IS NOT NULL AND (135 * mm) ^ 2 > t.area / 3 THEN 'IS TRUE' END);
    line text := 'CASE WHEN ST_M(ST_StartPoint(%1$s)) < $3 THEN topo._cut_head(%1$s, $3) ELSE %1$s END';
    shape text := CASE WHEN entry.is_tree THEN format(line, 'geom') ELSE 'geom' END;
BEGIN
    IF coalesce(row_count, 0) = 0 THEN
        RETURN;
    ELSIF entry.measure IS NOT NULL THEN
        SELECT * INTO threshold, link_count FROM topo._tile_threshold(t, layer, mm, min_area);
        source := format('%s AND %I >= $3', source, entry.measure);
    ELSIF row_count > 4000 AND t.area / row_count < (2 * mm) ^ 2 THEN
        RETURN;
    END IF;
    SELECT string_agg(format('%1$L, %1$I', attname), ', ') INTO fields
    FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
    WHERE attrelid = format('topo.%I', layer)::regclass AND attnum > 0
      AND typcategory IN ('B', 'N', 'S') AND attname <> 'terrain_id';
    IF entry.is_tree THEN
        fields := fields || ', ''strahler'', topo.strahler(order_breaks, $3), ''min_area'', $3';
    END IF;
    IF link_count > 500 THEN
        source := format(
            '(SELECT run AS first_id, max(id) AS top_id, sum(length) AS whole_length
              FROM (SELECT *, max(id) FILTER (WHERE goes_on IS NOT TRUE) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) AS run
                    FROM (SELECT id, length,
                                 %1$I = id - 1 AND lag(id) OVER by_id = id - 1 AND lag(%2$I) OVER by_id - %2$I < $3 AS goes_on
                          FROM %3$s WINDOW by_id AS (ORDER BY id)) AS link) AS link
              GROUP BY run) AS run,
             LATERAL (SELECT *, ST_MakeLine(ARRAY(SELECT geom FROM topo.%4$I WHERE terrain_id = %5$s
                                                  AND id BETWEEN first_id AND top_id ORDER BY id DESC)) AS line
                      FROM topo.%4$I WHERE terrain_id = %5$s AND id = first_id OFFSET 0) AS link',
            CASE layer WHEN 'thalweg' THEN 'downstream_id' ELSE 'parent_id' END, entry.measure, source, layer, t.id);
        fields := fields || ', ''length'', whole_length';
        shape := format('ST_Simplify(%s, $4, true)', format(line, 'line'));
    ELSIF layer = 'depression' THEN
        source := format('(SELECT * FROM %s ORDER BY parent_id IS NOT NULL, area DESC, id LIMIT 400) AS largest', source);
    END IF;
    RETURN QUERY EXECUTE format('SELECT id, jsonb_build_object(''terrain'', $1, %s), %s FROM %s', fields, shape, source)
    USING t.name, within, threshold, mm / 6 * sqrt(t.transform[2] ^ 2 + t.transform[5] ^ 2) / t.cell_height;
END $$;

CREATE OR REPLACE FUNCTION topo._tile_layers(layers text) RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    asked text[] := ARRAY(SELECT DISTINCT btrim(name) FROM unnest(string_to_array(layers, ',')) AS name
                          WHERE btrim(name) <> '' ORDER BY 1);
    known text[];
    usual text[];
BEGIN
    SELECT array_agg(name), array_agg(name) FILTER (WHERE shown = 'at first' AND measure IS NOT NULL)
    INTO known, usual
    FROM (SELECT * FROM jsonb_object_keys(topo._catalogue()) AS name, topo._entry_of(name)
          WHERE kind NOT IN ('raster', 'plain') ORDER BY name COLLATE "C") AS drawn;
    IF asked = '{}' THEN
        RETURN usual;
    ELSIF NOT asked <@ known THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('Unknown layer %L', (SELECT min(name) FROM unnest(asked) AS name
                                                  WHERE name <> ALL (known))),
            HINT = 'The layers are: ' || array_to_string(known, ', ');
    END IF;
    RETURN asked;
END $$;

CREATE OR REPLACE FUNCTION topo._tile_bounds(z integer, x integer, y integer)
RETURNS geometry LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF z NOT BETWEEN 0 AND 30 OR least(x, y) < 0 OR greatest(x, y) >= 2 ^ least(z, 30) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('There is no tile %s/%s/%s', z, x, y),
            HINT = 'z runs from 0 to 30, and x and y from 0 to 2^z − 1.';
    END IF;
    RETURN ST_TileEnvelope(z, x, y);
END $$;

CREATE OR REPLACE FUNCTION topo.tile(
    z integer, x integer, y integer, terrain text DEFAULT NULL, layers text DEFAULT NULL,
    min_area double precision DEFAULT NULL)
RETURNS bytea LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    world geometry := ST_TileEnvelope(0, 0, 0);
    names text[] := topo._tile_layers(layers);
    named topo.terrain := topo._terrain(nullif(terrain, ''));
    bounds geometry := topo._tile_bounds(z, x, y);
    side double precision := ST_XMax(bounds) - ST_XMin(bounds);
BEGIN
    IF named.id IS NOT NULL AND topo._degree_box(named) IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('The terrain %L has no CRS on the Earth, so it has no tiles', terrain),
            HINT = 'If the file lacks its CRS, load it again with --replace --crs.';
    END IF;
    PERFORM topo._threshold(named, min_area);
    RETURN (
        WITH shown AS MATERIALIZED (
            -- A tile is 512 pixels or 135 mm wide. One latitude per terrain keeps neighbours alike.
            SELECT t, within, side / 135 * cosd(ST_Y(ST_Centroid(box))) AS mm
            FROM topo.terrain AS known, topo._terrain(known.name) AS t, topo._degree_box(t) AS box,
                 topo._tile_window(t.srid, box, ST_Intersection(ST_Expand(bounds, side / 64), world))
                     AS within
            WHERE (named.id IS NULL OR known.name = terrain) AND within IS NOT NULL
        )
        SELECT CASE WHEN bounds IS NOT NULL THEN coalesce(string_agg(encoded.layer, '' ORDER BY name), '') END
        FROM unnest(names) AS name, LATERAL (
            SELECT ST_AsMVT(feature, name, 4096, 'geom', 'feature_id') FROM (
                SELECT found.id AS feature_id, properties, ST_AsMVTGeom(placed, bounds, 4096, 64) AS geom
                FROM shown, topo._tile_rows(t, name, within, mm, min_area) AS found,
                     ST_Transform(ST_Force2D(found.geom), 3857) AS placed
                -- One that straddles the antimeridian would streak across the world.
                WHERE ST_XMax(placed) - ST_XMin(placed) < ST_XMax(world)
            ) AS feature WHERE geom IS NOT NULL) AS encoded (layer));
END $$;

-- Martin passes the query string as JSON. pg_tileserv takes only functions whose first argument is
-- named z, so `zoom` leaves each server exactly one of the two.
CREATE OR REPLACE FUNCTION topo.tile(zoom integer, x integer, y integer, query json)
RETURNS bytea LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT topo.tile(zoom, x, y, query ->> 'terrain', query ->> 'layers',
                     nullif(query ->> 'min_area', '')::double precision)
$$;

-- Martin reads a comment as TileJSON. It looks it up by the function's name alone, so both have it.
DO $$
DECLARE
    form regprocedure;
BEGIN
    FOREACH form IN ARRAY ARRAY['topo.tile(integer, integer, integer, text, text, double precision)',
                                'topo.tile(integer, integer, integer, json)']
    LOOP
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', form,
    '{"description": "A vector tile whose detail follows the zoom. It takes terrain (default: all), layers and min_area.",
      "vector_layers": [
        {"id": "thalweg", "fields": {"drainage_area": "Number", "strahler": "Number"}},
        {"id": "ridge", "fields": {"dispersal_area": "Number", "strahler": "Number"}},
        {"id": "depression", "fields": {"area": "Number", "depth": "Number", "volume": "Number"}}]}');
    END LOOP;
END $$;
