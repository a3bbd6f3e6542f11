-- Moving a point onto a stream.

CREATE OR REPLACE FUNCTION topo._check_snapping(
    radius_name text, radius double precision, expected_area double precision)
RETURNS void LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF radius = 'NaN' OR radius < 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s must be a distance of 0 m or more, not %s', radius_name, radius);
    END IF;
    IF expected_area <= 0 OR expected_area >= 'Infinity' THEN  -- NaN is the greatest
        RAISE invalid_parameter_value USING HINT = 'Give NULL where it is not known.',
            MESSAGE = format('expected_area must be an area above 0 m², not %s', expected_area);
    END IF;
END $$;

-- How ill a candidate fits an expected area. Moving the whole radius counts as an error of 5 %.
CREATE OR REPLACE FUNCTION topo._misfit(
    area double precision, expected_area double precision, distance double precision,
    radius double precision)
RETURNS double precision LANGUAGE sql IMMUTABLE AS $$
    SELECT abs(ln(area) - ln(expected_area)) + 0.05 * distance / greatest(radius, 1e-9)
$$;

-- What a cell must drain to count as a stream. Where every cell is stored as a thalweg, no point
-- would ever move, so the detail of a default load stands in.
CREATE OR REPLACE FUNCTION topo._stream_threshold(
    t topo.terrain, min_area double precision, expected_area double precision)
RETURNS double precision LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN min_area IS NULL AND expected_area IS NULL AND t.min_area <= cell_area
                THEN (least(200, greatest(t.cell_count / 100, 1)) - 0.5) * cell_area
                ELSE topo._threshold(t, min_area) END
    FROM (SELECT t.area / t.cell_count) AS mean (cell_area)
$$;

-- The inlet of the culvert that the place (y, x) lies over, on cells `width` by `height` m.
-- Its line runs between ditches, up to 4 m beside the mapped one. Near an end, the ditch is meant.
CREATE OR REPLACE FUNCTION topo._culvert_under(
    t topo.terrain, y double precision, x double precision, width double precision,
    height double precision, radius double precision)
RETURNS TABLE (r integer, c integer) LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    reach double precision := least(radius, greatest(4, width / 2, height / 2));
    place geometry := ST_MakePoint((x - 0.5) * width, (y - 0.5) * height);
BEGIN
    IF radius > 0 AND t.row_counts -> 'culvert' <> '0' THEN
        RETURN QUERY
        SELECT from_row, from_column
        FROM topo.culvert, ST_MakeLine(ST_MakePoint(from_column * width, from_row * height),
                                       ST_MakePoint(to_column * width, to_row * height)) AS pipe
        WHERE terrain_id = t.id AND carries_flow
          AND geom && topo._map_box(t, y - reach / height, x - reach / width, y + reach / height, x + reach / width)
          AND ST_Distance(pipe, place) <= reach
          AND ST_Distance(pipe, place) < ST_Distance(ST_Boundary(pipe), place) / sqrt(2)
        ORDER BY ST_Distance(pipe, place), id LIMIT 1;
    END IF;
END $$;

-- The cells of stored thalwegs within a radius of the place (y, x), which lies in cell (r, c) and
-- counts as 0 m from it, as does the inlet of a culvert under it. A junction is a cell of the link
-- that leaves it.
CREATE OR REPLACE FUNCTION topo._stream_cells(
    t topo.terrain, r integer, c integer, y double precision, x double precision,
    radius double precision, threshold double precision)
RETURNS TABLE (thalweg_id integer, cell_row integer, cell_column integer, distance double precision,
               drainage_area double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
#variable_conflict use_column
DECLARE
    width double precision;
    height double precision;
    box geometry;
    inlet record;
BEGIN
    SELECT cell_width, cell_height INTO width, height
    FROM topo.grid_row WHERE terrain_id = t.id AND id = least(greatest(r + 1, 1), t.height);
    SELECT * INTO inlet FROM topo._culvert_under(t, y, x, width, height, radius);
    box := topo._map_box(
        t, greatest(least(y - radius / height, r), 0), greatest(least(x - radius / width, c), 0),
        least(greatest(y + radius / height, r + 1), t.height),
        least(greatest(x + radius / width, c + 1), t.width));
    -- Each OFFSET 0 has the columns above it worked out once.
    RETURN QUERY
    SELECT * FROM (
        SELECT id, near_r, near_c, CASE WHEN (near_r, near_c) IN ((r, c), (inlet.r, inlet.c)) THEN 0 ELSE
                   point((near_c - x + 0.5) * width, (near_r - y + 0.5) * height) <-> point(0, 0) END, area
        FROM (SELECT id, floor(ST_Y(vertex.geom))::integer, floor(ST_X(vertex.geom))::integer,
                     ST_M(vertex.geom)
              FROM (SELECT id, topo._to_cells(t.transform, geom) AS line,
                           ST_NPoints(geom) - (downstream_id IS NOT NULL)::integer AS own_count
                    FROM topo.thalweg WHERE terrain_id = t.id AND geom && box
                      AND drainage_area + 0 >= threshold  -- + 0 keeps the planner to the map's index
                    OFFSET 0) AS link, ST_DumpPoints(line) AS vertex
              WHERE path[1] <= own_count OFFSET 0) AS cell (id, near_r, near_c, area)
        WHERE area >= threshold OFFSET 0
    ) AS near (id, near_r, near_c, distance, area) WHERE distance <= radius * (1 + 1e-9);
END $$;

CREATE OR REPLACE FUNCTION topo.snap(
    terrain text, point geometry, radius double precision, min_area double precision DEFAULT NULL,
    expected_area double precision DEFAULT NULL)
RETURNS TABLE (rank integer, thalweg_id integer, distance double precision,
               drainage_area double precision, geom geometry)
LANGUAGE plpgsql STABLE ROWS 5 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._stream_threshold(t, min_area, expected_area);
BEGIN
    PERFORM topo._check_snapping('radius', radius, expected_area);
    RETURN QUERY
    SELECT row_number() OVER (ORDER BY misfit, distance, drainage_area DESC, thalweg_id)::integer,
           thalweg_id, distance, drainage_area, topo._cell_centre(t, cell_row, cell_column)
    FROM (SELECT DISTINCT ON (thalweg_id) near.*,
                 topo._misfit(drainage_area, expected_area, distance, radius) AS misfit
          FROM topo._cell(t, point, radius), topo._stream_cells(t, r, c, y, x, radius, threshold) AS near
          ORDER BY thalweg_id, misfit, distance, drainage_area DESC) AS best
    ORDER BY 1;
    IF NOT FOUND THEN
        PERFORM topo._cell(t, point);  -- A point off the data is an error if nothing is in reach.
    END IF;
END $$;
COMMENT ON FUNCTION topo.snap IS
    'The best cell of each thalweg link within radius m: nearest first, or by fit to expected_area.';
