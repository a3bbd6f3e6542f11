-- Basins that do not overlap. Each is a basin less those next above it, so its border is the sum of
-- theirs, in which lines that run against each other cancel.

-- A cell's basin, as the catchments from `first_id` to `last_id` with the closed lines `trim`, which
-- add cells of the catchment `trimmed_id` or take them away. `link_id` is the link that the cell is
-- on, or NULL. Off the links, `position` is where its water joins one, by the keys of `way`.
CREATE OR REPLACE FUNCTION topo._basin_parts(t topo.terrain, link_id integer, r integer, c integer, area double precision)
RETURNS TABLE (first_id integer, last_id integer, trimmed_id integer, "trim" geometry,
               drainage_area double precision, "position" double precision, way bigint[])
LANGUAGE plpgsql STABLE ROWS 1 AS $$
DECLARE
    link topo.thalweg := topo._thalweg(t, link_id);
    mouth record := topo._last_cell(t, link);
    is_adding boolean := true;
    cells record;
    below record;
BEGIN
    IF link_id IS NULL THEN
        cells := topo._cells_above(t, r, c, '{}');
        drainage_area := topo._cells_area(t, cells.rows);
        below := topo._way_to_stream(t, r, c);
        way := ARRAY(SELECT topo._key(t.width, y, x) FROM unnest(below.rows, below.columns) AS passed (y, x));
        trimmed_id := coalesce(below.link_id, 0);
        "position" := (topo._place_on(t, topo._thalweg(t, below.link_id), below.area)).position;
    ELSIF (mouth.r, mouth.c) = (r, c) THEN
        RETURN QUERY SELECT link.id, link.last_id, NULL::integer, NULL::geometry, area, link.id::float8, way;
        RETURN;
    ELSE  -- It walks the cells above or those below, whichever are fewer.
        is_adding := area - ST_M(ST_StartPoint(link.geom)) < link.drainage_area - area;
        cells := CASE WHEN is_adding THEN topo._cells_above(t, r, c, topo._mouths(t, link.id))
                      ELSE topo._cells_above(t, mouth.r, mouth.c, ARRAY[topo._key(t.width, r, c)]) END;
        first_id := link.id + is_adding::integer;
        last_id := link.last_id;
        trimmed_id := link.id;
        drainage_area := area;
        "position" := (topo._place_on(t, link, area)).position;
    END IF;
    "trim" := ST_Collect(topo._cell_borders(t, cells.rows, cells.columns, cells.columns));
    IF NOT is_adding THEN
        "trim" := ST_Reverse("trim");
    END IF;
    RETURN NEXT;
END $$;

-- For each place, the next one down that is on a link; `last_ids` is NULL for those that are not. Of
-- two in one cell, the later counts as the lower.
CREATE OR REPLACE FUNCTION topo._next_below(positions double precision[], last_ids integer[])
RETURNS integer[] LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    belows integer[] := array_fill(NULL::integer, ARRAY[cardinality(positions)]);
    at integer;
    below integer;
BEGIN
    FOR at IN SELECT id FROM unnest(positions, last_ids) WITH ORDINALITY AS place (value, last_id, id)
              WHERE value IS NOT NULL ORDER BY value, last_id NULLS LAST, id DESC
    LOOP
        WHILE positions[at] >= last_ids[below] + 1 LOOP
            below := belows[below];
        END LOOP;
        belows[at] := below;
        IF last_ids[at] IS NOT NULL THEN
            below := at;
        END IF;
    END LOOP;
    RETURN belows;
END $$;

-- The basins of cells, each less those above it. A cell has the link that it is on and what it drains
-- there, or NULL for both. Its id is its place in the arrays, and one whose row is NULL is left out.
CREATE OR REPLACE FUNCTION topo._split(
    t topo.terrain, link_ids integer[], rows integer[], columns integer[], areas double precision[])
RETURNS TABLE (id integer, downstream_id integer, area double precision, drainage_area double precision,
               geom geometry)
LANGUAGE plpgsql STABLE STRICT AS $$
#variable_conflict use_column
DECLARE
    piece record;
    near geometry[];
    far geometry[];
BEGIN
    FOR piece IN
        WITH cut AS MATERIALIZED (
            SELECT given.id::integer, topo._key(t.width, r, c) AS key, parts.*
            FROM unnest(link_ids, rows, columns, areas) WITH ORDINALITY AS given (link_id, r, c, area, id)
            LEFT JOIN LATERAL (SELECT * FROM topo._basin_parts(t, link_id, r, c, area) WHERE r IS NOT NULL OFFSET 0)
                 AS parts ON true
        ), on_hillside AS MATERIALIZED (
            SELECT DISTINCT ON (cut.id) cut.id, met.id AS below
            FROM cut, unnest(cut.way) WITH ORDINALITY AS passed (key, step), cut AS met
            WHERE met.key = passed.key AND met.way IS NOT NULL AND (step > 1 OR met.id > cut.id)
            ORDER BY cut.id, step, met.id
        ), linked AS MATERIALIZED (
            SELECT cut.*, coalesce(below, (
                SELECT topo._next_below(array_agg("position" ORDER BY id), array_agg(last_id ORDER BY id))
                FROM cut)[id]) AS below
            FROM cut LEFT JOIN on_hillside USING (id) WHERE key IS NOT NULL
        )
        SELECT owner AS id, max(below) FILTER (WHERE sign = 1) AS below, sum(sign * drainage_area) AS area,
               max(drainage_area) AS drainage_area, array_agg(sign) AS signs, array_agg(first_id) AS first_ids,
               array_agg(last_id) AS last_ids, array_remove(array_agg(trimmed_id), NULL) AS trimmed_ids,
               array_agg(CASE sign WHEN 1 THEN "trim" ELSE ST_Reverse("trim") END) AS trims
        FROM linked, LATERAL (VALUES (id, 1), (below, -1)) AS term (owner, sign)
        WHERE owner IS NOT NULL GROUP BY owner ORDER BY owner
    LOOP
        -- Only divides beside a trimmed catchment can cancel in part.
        SELECT array_agg(line) FILTER (WHERE is_near), array_agg(line) FILTER (WHERE NOT is_near) INTO near, far
        FROM (SELECT ARRAY[low_id, high_id] && piece.trimmed_ids,
                     CASE WHEN sum(sign * CASE WHEN right_id BETWEEN first AND last THEN 1 ELSE -1 END) > 0
                          THEN (array_agg(divide.geom))[1] ELSE ST_Reverse((array_agg(divide.geom))[1]) END
              FROM unnest(piece.signs, piece.first_ids, piece.last_ids) AS term (sign, first, last),
                   topo._divides_round(t.id, first, last) AS divide
              GROUP BY divide.id, low_id, high_id
              HAVING sum(sign * CASE WHEN right_id BETWEEN first AND last THEN 1 ELSE -1 END) <> 0
             ) AS border (is_near, line);
        IF piece.trimmed_ids <> '{}' THEN
            far := far || topo._cell_borders(t, '{}', '{}', '{}', near || piece.trims);
        END IF;
        id := piece.id;
        downstream_id := piece.below;
        drainage_area := piece.drainage_area;
        area := piece.area;
        geom := coalesce(topo._cells_on_right(far), ST_GeomFromText('MULTIPOLYGON EMPTY', t.srid));
        RETURN NEXT;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION topo.split_basins(
    terrain text, points geometry[], snap_radius double precision DEFAULT 0,
    expected_areas double precision[] DEFAULT NULL)
RETURNS TABLE (id integer, downstream_id integer, area double precision, drainage_area double precision,
               geom geometry)
LANGUAGE plpgsql STABLE ROWS 100 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    cuts record;
BEGIN
    PERFORM topo._check_snapping('snap_radius', snap_radius, NULL);
    IF cardinality(expected_areas) <> cardinality(points) THEN
        RAISE invalid_parameter_value USING HINT = 'Give one for each point, and NULL where it is not known.',
            MESSAGE = format('There are %s points and %s expected_areas', cardinality(points), cardinality(expected_areas));
    END IF;
    SELECT array_agg(thalweg_id ORDER BY at) AS link_ids, array_agg(r ORDER BY at) AS rows,
           array_agg(c ORDER BY at) AS columns, array_agg(area ORDER BY at) AS areas INTO cuts
    FROM unnest(points, expected_areas) WITH ORDINALITY AS given (point, expected_area, at),
         topo._place(t, point, snap_radius, expected_area, NULL);
    RETURN QUERY SELECT * FROM topo._split(t, cuts.link_ids, cuts.rows, cuts.columns, cuts.areas);
END $$;
COMMENT ON FUNCTION topo.split_basins IS
    'For each point, what drains through it and through none above it, with the next point downstream.';

-- topo._split at places on links, each given by what it drains.
CREATE OR REPLACE FUNCTION topo._split_links(t topo.terrain, link_ids integer[], areas double precision[])
RETURNS TABLE (id integer, downstream_id integer, area double precision, drainage_area double precision,
               geom geometry)
LANGUAGE sql STABLE STRICT AS $$
    SELECT piece.*
    FROM (SELECT array_agg(r ORDER BY at) AS rows, array_agg(c ORDER BY at) AS columns
          FROM unnest(link_ids, areas) WITH ORDINALITY AS cut (link_id, area, at),
               topo._place_on(t, topo._thalweg(t, link_id), cut.area)) AS cells,
         topo._split(t, link_ids, rows, columns, areas) AS piece
$$;
