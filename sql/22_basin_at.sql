-- The basin of any cell. Only cells of one catchment are walked; the divides give the rest.

-- The keys of the cells by which stored links enter a link.
CREATE OR REPLACE FUNCTION topo._mouths(t topo.terrain, link_id integer)
RETURNS bigint[] LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN ARRAY(SELECT topo._key(t.width, r, c)
                 FROM topo.thalweg, topo._vertex_cell(t, ST_PointN(geom, -2))
                 WHERE terrain_id = t.id AND downstream_id = link_id);
END $$;

CREATE OR REPLACE FUNCTION topo._last_cell(t topo.terrain, link topo.thalweg, OUT r integer, OUT c integer)
LANGUAGE sql IMMUTABLE AS $$
    SELECT * FROM topo._vertex_cell(
        t, ST_PointN(link.geom, CASE WHEN link.downstream_id IS NULL THEN -1 ELSE -2 END))
$$;

-- Whether the basin of cell (r, c), beside which lie `gaps`, is on the edge. A wall is no edge.
CREATE OR REPLACE FUNCTION topo._is_on_edge(t topo.terrain, r integer, c integer, gaps integer[])
RETURNS boolean LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    centres geometry;
BEGIN
    IF gaps = '{}' OR t.options ->> 'holes' IS DISTINCT FROM 'barrier' THEN
        RETURN gaps <> '{}';
    END IF;
    IF EXISTS (SELECT FROM topo.catchment WHERE terrain_id = t.id AND NOT touches_edge
               AND ST_Intersects(geom, topo._cell_centre(t, r, c))) THEN
        RETURN false;  -- which saves reading the whole outline
    END IF;
    centres := (SELECT ST_Collect(topo._cell_centre(t, gaps[at], gaps[at + 1]))
                FROM generate_series(1, cardinality(gaps), 2) AS at);
    -- An island inside a void drains over its shore, as no other cell beside a wall does.
    IF topo._direction(t, r, c) = 0 AND NOT EXISTS (
        SELECT FROM topo.depression
        WHERE terrain_id = t.id AND is_sink AND ST_Intersects(geom, topo._cell_centre(t, r, c)))
    THEN
        RETURN true;
    END IF;
    RETURN NOT ST_CoveredBy(centres, topo._map_box(t, 0, 0, t.height, t.width)) OR EXISTS (
        WITH enclosed AS MATERIALIZED (
            SELECT geom FROM ST_Dump((
                SELECT ST_Polygonize(ARRAY[ST_UnaryUnion(ST_Collect(ST_ExteriorRing(part.geom)))])
                FROM topo.terrain, ST_Dump(terrain.geom) AS part WHERE id = t.id)))
        SELECT FROM ST_Dump(centres) AS gap
        WHERE NOT EXISTS (SELECT FROM enclosed WHERE ST_Intersects(enclosed.geom, gap.geom)));
END $$;

-- The basin of a link's cell (r, c), which drains `area`. It is the basins above the link with the
-- cells above (r, c) added, or the link's basin with those below taken away: whichever are fewer.
CREATE OR REPLACE FUNCTION topo._basin_on_link(
    t topo.terrain, link topo.thalweg, r integer, c integer, area double precision,
    OUT touches_edge boolean, OUT geom geometry)
LANGUAGE plpgsql STABLE AS $$
#variable_conflict use_column
DECLARE
    area_above double precision;
    is_edge boolean;
    is_adding boolean;
    mouth record := topo._last_cell(t, link);
    cells record;
    first_id integer;
    own geometry[];
    others geometry[];
BEGIN
    SELECT coalesce(sum(drainage_area), 0), coalesce(bool_or(touches_edge), false)
    INTO area_above, is_edge FROM topo.thalweg WHERE terrain_id = t.id AND downstream_id = link.id;
    IF (mouth.r, mouth.c) = (r, c) THEN
        touches_edge := link.touches_edge;
        geom := topo.basin(t.name, link.id);
        RETURN;
    END IF;
    -- Only the cells above can tell whether they are those on the edge.
    is_adding := is_edge <> link.touches_edge OR area - area_above < link.drainage_area - area;
    cells := CASE WHEN is_adding THEN topo._cells_above(t, r, c, topo._mouths(t, link.id))
                  ELSE topo._cells_above(t, mouth.r, mouth.c, ARRAY[topo._key(t.width, r, c)]) END;
    touches_edge := is_edge OR link.touches_edge AND topo._is_on_edge(t, r, c, cells.gaps);

    first_id := link.id + is_adding::integer;
    SELECT coalesce(array_agg(line) FILTER (WHERE link.id IN (low_id, high_id)), '{}'),
           array_agg(line) FILTER (WHERE link.id NOT IN (low_id, high_id))
    INTO own, others
    FROM topo.divide, LATERAL (SELECT CASE WHEN right_id BETWEEN first_id AND link.last_id THEN geom
                                           ELSE ST_Reverse(geom) END) AS turned (line)
    WHERE terrain_id = t.id AND first_id <= link.last_id
      AND topo._bounds(low_id, high_id, first_id, link.last_id);
    geom := topo._cells_on_right(others || CASE
        WHEN is_adding THEN topo._cell_borders(t, cells.rows, cells.columns, cells.columns, own)
        ELSE topo._cell_borders(t, cells.rows,  -- a run that ends before it begins is taken away
                                ARRAY(SELECT unnest(cells.columns) + 1),
                                ARRAY(SELECT unnest(cells.columns) - 1), own) END);
END $$;

-- The cell (r, c) that a user's point stands for; all NULL for a NULL terrain or point. Off the
-- stored links, `thalweg_id` and the drainage `area` are NULL.
CREATE OR REPLACE FUNCTION topo._place(
    t topo.terrain, point geometry, snap_radius double precision, expected_area double precision,
    min_area double precision, OUT r integer, OUT c integer, OUT thalweg_id integer,
    OUT area double precision, OUT snap_distance double precision)
LANGUAGE plpgsql STABLE AS $$
#variable_conflict use_column
DECLARE
    threshold double precision := topo._stream_threshold(t, min_area, expected_area);
    radius double precision := coalesce(snap_radius, 0);
    reach double precision;
    place record;
    inlet record;
BEGIN
    PERFORM topo._check_snapping('snap_radius', radius, expected_area);
    IF t.id IS NULL OR point IS NULL THEN
        RETURN;
    END IF;
    place := topo._cell(t, point, radius);
    -- The first of topo.snap. The nearest is sought nearby first, so a generous radius costs nothing.
    reach := least(radius, CASE WHEN expected_area IS NULL THEN 10 * t.cell_width END);
    LOOP
        SELECT * INTO thalweg_id, r, c, snap_distance, area
        FROM topo._stream_cells(t, place.r, place.c, place.y, place.x, reach, threshold)
        ORDER BY topo._misfit(drainage_area, expected_area, distance, radius), distance,
                 drainage_area DESC, thalweg_id LIMIT 1;
        EXIT WHEN FOUND OR reach = radius;
        reach := CASE WHEN reach < t.width * t.cell_width + t.height * t.cell_height
                      THEN least(4 * reach, radius) ELSE radius END;
    END LOOP;
    IF NOT FOUND AND threshold > t.min_area THEN  -- its own cell may still be on a lesser thalweg
        SELECT * INTO thalweg_id, r, c, snap_distance, area
        FROM topo._stream_cells(t, place.r, place.c, place.y, place.x, 0, 0);
    END IF;
    IF expected_area IS NULL AND min_area IS NULL AND snap_distance IS DISTINCT FROM 0 THEN
        -- A culvert under the point is meant, even if it carries less than any stored thalweg.
        SELECT * INTO inlet
        FROM topo._culvert_under(t, place.y, place.x, t.cell_width, t.cell_height, radius);
        IF FOUND THEN
            SELECT * INTO r, c, thalweg_id, area, snap_distance
            FROM topo._place(t, topo._cell_centre(t, inlet.r, inlet.c), 0, NULL, NULL);
            RETURN;
        END IF;
    END IF;
    IF thalweg_id IS NULL THEN
        IF radius > 0 THEN
            place := topo._cell(t, point);  -- which refuses a point off the data
        END IF;
        r := place.r;
        c := place.c;
        snap_distance := 0;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION topo.basin_at(
    terrain text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL)
RETURNS TABLE (area double precision, outlet geometry, snap_distance double precision,
               touches_edge boolean, geom geometry, thalweg_id integer)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    r integer;
    c integer;
    cells record;
BEGIN
    SELECT * INTO r, c, thalweg_id, area, snap_distance
    FROM topo._place(t, point, snap_radius, expected_area, min_area);
    IF r IS NULL THEN
        RETURN;
    END IF;
    IF thalweg_id IS NOT NULL THEN
        SELECT * INTO touches_edge, geom FROM topo._basin_on_link(t, topo._thalweg(t, thalweg_id), r, c, area);
    ELSE
        cells := topo._cells_above(t, r, c, '{}');
        area := (SELECT sum(count * (SELECT cell_area FROM topo.grid_row
                                     WHERE terrain_id = t.id AND id = at + 1))
                 FROM (SELECT at, count(*) FROM unnest(cells.rows) AS at GROUP BY at) AS by_row);
        touches_edge := topo._is_on_edge(t, r, c, cells.gaps);
        geom := topo._cell_outline(t, cells.rows, cells.columns, cells.columns);
    END IF;
    outlet := topo._cell_centre(t, r, c);
    RETURN NEXT;
END $$;
COMMENT ON FUNCTION topo.basin_at IS
    'All that drains through a point''s cell, or through the best stream cell within snap_radius m.';
