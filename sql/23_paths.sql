-- The ids of a link and of those below it, in order, as far as the link `last_id`.
CREATE OR REPLACE FUNCTION topo._links_below(terrain_id integer, link_id integer, last_id bigint)
RETURNS SETOF integer LANGUAGE sql STABLE AS $$
    WITH RECURSIVE path (id) AS (
        SELECT link_id WHERE link_id >= last_id
        UNION ALL
        -- OFFSET 0 keeps each step an index lookup. Ids fall downstream, so even damage cannot loop.
        SELECT below FROM path, LATERAL (
            SELECT downstream_id FROM topo.thalweg
            WHERE terrain_id = _links_below.terrain_id AND id = path.id OFFSET 0) AS link (below)
        WHERE below BETWEEN last_id AND path.id - 1
    )
    SELECT id FROM path
$$;

-- Their lines, joined and without M.
CREATE OR REPLACE FUNCTION topo._line_below(t topo.terrain, link_id integer, last_id bigint)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN (SELECT ST_Force3DZ(ST_MakeLine(geom ORDER BY id DESC))
            FROM topo._links_below(t.id, link_id, last_id) AS path (id),
                 LATERAL (SELECT geom FROM topo.thalweg WHERE terrain_id = t.id AND id = path.id OFFSET 0) AS link);
END $$;

-- The line from cell (r, c) down to another.
CREATE OR REPLACE FUNCTION topo._line_to(t topo.terrain, r integer, c integer, to_row integer, to_column integer)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    cells record := topo._cells_below(t, r, c, goal => topo._key(t.width, to_row, to_column));
BEGIN
    RETURN topo._cell_line(t, cells.rows, cells.columns);
END $$;

-- The line from a cell of a link's catchment to the link's lower end.
CREATE OR REPLACE FUNCTION topo._line_to_link_end(t topo.terrain, r integer, c integer, link_id integer)
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    link topo.thalweg := topo._thalweg(t, link_id);
    mouth record := topo._last_cell(t, link);
BEGIN
    RETURN ST_RemoveRepeatedPoints(ST_MakeLine(topo._line_to(t, r, c, mouth.r, mouth.c),
                                               ST_Force3DZ(ST_EndPoint(link.geom))));
END $$;

-- A path with the stored detail's count of cells has met a stored thalweg, which gives the rest.
CREATE OR REPLACE FUNCTION topo.flow_path(terrain text, point geometry) RETURNS geometry
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain);
    start record := topo._cell(t, point);
    enough bigint := least(t.min_area / (t.area / t.cell_count), t.cell_count) + 2;
    cells record := topo._cells_below(t, start.r, start.c, enough);
    r integer := cells.rows[enough];
    c integer := cells.columns[enough];
    met record;
    link topo.thalweg;
    line geometry;
BEGIN
    SELECT * INTO met FROM topo._stream_cells(t, r, c, r, c, 0, 0);
    IF NOT FOUND AND r IS NOT NULL THEN  -- no thalwegs are stored, or the cells here are small
        cells := topo._cells_below(t, start.r, start.c);
    END IF;
    line := topo._cell_line(t, cells.rows, cells.columns);
    IF met.thalweg_id IS NULL THEN
        RETURN line;
    END IF;
    link := topo._thalweg(t, met.thalweg_id);
    line := ST_MakeLine(ARRAY[line, ST_Force3DZ(ST_FilterByM(link.geom, met.drainage_area, NULL, true)),
                              topo._line_below(t, link.downstream_id, 0)]);
    -- A link of one outlet cell has a second vertex, which is no cell's centre.
    IF topo._vertex_cell(t, ST_PointN(line, -1)) = topo._vertex_cell(t, ST_PointN(line, -2)) THEN
        line := ST_RemovePoint(line, ST_NPoints(line) - 1);
    END IF;
    RETURN line;
END $$;
COMMENT ON FUNCTION topo.flow_path IS
    'The way of a drop from a point''s cell to an outlet or sink, through depressions; LineStringZ.';

-- The cell of a link's catchment that is farthest from the link's lower end, and how much farther
-- it is than the link's upper end.
CREATE OR REPLACE FUNCTION topo._farthest_cell(
    t topo.terrain, link topo.thalweg, OUT r integer, OUT c integer, OUT beyond double precision)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    mouth record := topo._last_cell(t, link);
    head record := topo._vertex_cell(t, ST_StartPoint(link.geom));
    rows integer[];
    columns integer[];
    belows integer[];
    distances double precision[];
    farthest integer := 1;
    top integer := 1;
BEGIN
    SELECT cells.rows, cells.columns, cells.belows INTO rows, columns, belows
    FROM topo._cells_above(t, mouth.r, mouth.c, topo._mouths(t, link.id)) AS cells;
    distances := topo._step_lengths(t, rows, columns, ARRAY(SELECT rows[unnest(belows)]),
                                    ARRAY(SELECT columns[unnest(belows)]));
    FOR at IN 2 .. cardinality(rows) LOOP
        distances[at] := distances[at] + distances[belows[at]];
        IF distances[at] > distances[farthest] THEN
            farthest := at;
        END IF;
        IF rows[at] = head.r AND columns[at] = head.c THEN
            top := at;
        END IF;
    END LOOP;
    r := rows[farthest];
    c := columns[farthest];
    beyond := distances[farthest] - distances[top];
END $$;

-- The farthest cell of a link's basin in format 1, which does not store it. A hillslope path has
-- fewer cells than the stored detail, which bounds what it can add to a link's distance from the
-- outlet. Catchments are walked until that bound rules the others out.
CREATE OR REPLACE FUNCTION topo._search_source(
    t topo.terrain, outlet topo.thalweg, OUT source_id integer, OUT source_row integer, OUT source_column integer)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    most_added double precision;
    longest double precision := -1;
    link record;
    cell record;
BEGIN
    -- Cells are smallest at an end of the grid, and largest there or in the middle.
    SELECT floor(t.min_area / min(cell_area)) * 1.01 * max(sqrt(cell_width ^ 2 + cell_height ^ 2))
    INTO most_added FROM topo.grid_row
    WHERE terrain_id = t.id AND id IN (1, t.height / 2 + 1, t.height);
    IF t.row_counts -> 'culvert' <> '0' THEN
        most_added := most_added + coalesce((
            SELECT sum(length) FROM (
                SELECT unnest(topo._step_lengths(t, array_agg(from_row), array_agg(from_column),
                                                 array_agg(to_row), array_agg(to_column)))
                FROM topo.culvert WHERE terrain_id = t.id AND carries_flow
                  AND geom && topo.basin(t.name, outlet.id)) AS culvert (length)), 0);
    END IF;
    FOR link IN
        -- In depth-first order, a link's length counts from its own id to its last_id.
        SELECT id, distance FROM (
            SELECT id, is_start,
                   sum(change) OVER (ORDER BY at, is_start ROWS UNBOUNDED PRECEDING) AS distance
            FROM topo.thalweg, LATERAL (VALUES (id, length, true), (last_id + 1, -length, false))
                                   AS event (at, change, is_start)
            WHERE terrain_id = t.id AND id BETWEEN outlet.id AND outlet.last_id) AS summed
        WHERE is_start ORDER BY distance DESC, id
    LOOP
        EXIT WHEN link.distance + most_added <= longest;
        cell := topo._farthest_cell(t, topo._thalweg(t, link.id));
        IF link.distance + cell.beyond > longest THEN
            longest := link.distance + cell.beyond;
            source_id := link.id; source_row := cell.r; source_column := cell.c;
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION topo.longest_flow_path(terrain text, thalweg_id bigint) RETURNS geometry
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    outlet topo.thalweg := topo._thalweg(t, thalweg_id);
    head_id integer;
    r integer;
    c integer;
BEGIN
    SELECT source_id, source_row, source_column INTO head_id, r, c
    FROM topo.basin_summary WHERE terrain_id = t.id AND id = outlet.id;
    IF NOT FOUND THEN
        SELECT * INTO head_id, r, c FROM topo._search_source(t, outlet);
    END IF;
    RETURN ST_RemoveRepeatedPoints(ST_MakeLine(ARRAY[
        topo._line_to_link_end(t, r, c, head_id),
        topo._line_below(t, (topo._thalweg(t, head_id)).downstream_id, outlet.id)]));
END $$;
COMMENT ON FUNCTION topo.longest_flow_path IS
    'The longest path in a thalweg link''s basin, from its divide to the link''s end; LineStringZ.';

-- The profile up the line `lowest`, which lies on the link `first_id` or on none, and on up the
-- main stem above that link.
CREATE OR REPLACE FUNCTION topo._profile(
    t topo.terrain, first_id integer, lowest geometry, concavity double precision,
    reference_area double precision)
RETURNS TABLE (distance double precision, z double precision, drainage_area double precision,
               chi double precision, link_id integer, geom geometry)
LANGUAGE plpgsql STABLE AS $$
#variable_conflict use_column
DECLARE
    head_id integer;
    link_ids integer[];
    vertices geometry[];
BEGIN
    IF concavity NOT BETWEEN 0 AND 5 THEN
        RAISE invalid_parameter_value USING HINT = 'Most rivers have 0.3 to 0.7.',
            MESSAGE = format('concavity must be from 0 to 5, not %s', concavity);
    END IF;
    IF reference_area NOT BETWEEN 1e-12 AND 1e18 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('reference_area must be an area above 0 m², not %s', reference_area);
    END IF;
    -- The larger branch is numbered first, so the stem's ids run on to the first head.
    SELECT id INTO head_id FROM topo.thalweg
    WHERE terrain_id = t.id AND id >= first_id AND last_id = id ORDER BY id LIMIT 1;
    SELECT array_agg(id), array_agg(vertex) INTO link_ids, vertices
    FROM (SELECT id, vertex
          FROM (SELECT first_id, lowest
                UNION ALL
                SELECT id, geom FROM topo.thalweg WHERE terrain_id = t.id AND id BETWEEN first_id + 1 AND head_id
               ) AS link (id, line), ST_DumpPoints(ST_Reverse(line)) AS dumped (path, vertex)
          WHERE CASE WHEN id > first_id THEN path[1] > 1 ELSE path[1] = 1 OR ST_Length(line) > 0 END
          ORDER BY id, path[1]) AS stem;
    RETURN QUERY
    SELECT up.distance, ST_Z(vertex), ST_M(vertex),
           sum(step * (reference_area / ST_M(vertex)) ^ concavity) OVER (ORDER BY place ROWS UNBOUNDED PRECEDING),
           link_ids[place], ST_Force2D(vertex)
    FROM topo._vertices_upward(t, ST_Reverse(ST_MakeLine(vertices))) AS up;
END $$;

CREATE OR REPLACE FUNCTION topo.profile(
    terrain text, thalweg_id bigint, concavity double precision DEFAULT 0.45,
    reference_area double precision DEFAULT 1)
RETURNS TABLE (distance double precision, z double precision, drainage_area double precision,
               chi double precision, link_id integer, geom geometry)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    outlet topo.thalweg := topo._thalweg(t, thalweg_id);
BEGIN
    RETURN QUERY SELECT * FROM topo._profile(t, outlet.id, outlet.geom, concavity, reference_area);
END $$;
COMMENT ON FUNCTION topo.profile IS
    'Each cell up the main stem from a thalweg link''s lower end, with its distance, height and chi.';
