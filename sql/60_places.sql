-- Places on the network. A position is a link's id plus the share of its cells that lie below the
-- place. Links are numbered depth first and tributaries join at a link's top cell, so all that is
-- upstream of a place is one range of positions.

-- The link, of all that drain at least `threshold`, that a link is or first drains to; else NULL.
CREATE OR REPLACE FUNCTION topo._first_kept(t topo.terrain, link topo.thalweg, threshold double precision)
RETURNS topo.thalweg LANGUAGE plpgsql STABLE AS $$
BEGIN
    WHILE link.drainage_area < threshold LOOP
        -- Ids fall downstream, so even damage cannot loop.
        link := topo._thalweg(t, CASE WHEN link.downstream_id < link.id THEN link.downstream_id END);
    END LOOP;
    RETURN link;
END $$;

CREATE OR REPLACE FUNCTION topo.reach_of(
    terrain text, thalweg_id bigint, min_area double precision DEFAULT NULL)
RETURNS integer LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    kept topo.thalweg := topo._first_kept(t, topo._thalweg(t, thalweg_id), threshold);
BEGIN
    -- The larger branch is numbered first, so a reach's ids run down to its first junction.
    RETURN (SELECT id FROM topo.thalweg AS link
            WHERE terrain_id = t.id AND id <= kept.id AND (
                downstream_id IS DISTINCT FROM id - 1
                OR (SELECT downstream_id = link.downstream_id AND drainage_area >= threshold
                    FROM topo.thalweg WHERE terrain_id = t.id AND id = link.last_id + 1))
            ORDER BY id DESC LIMIT 1);
END $$;
COMMENT ON FUNCTION topo.reach_of IS
    'The id, in topo.thalwegs at min_area, of the reach that a link is in or drains to; NULL if none.';

-- A link's own cells, counted from its top, with what each drains. The junction below is not one.
CREATE OR REPLACE FUNCTION topo._link_cells(transform double precision[], link geometry, has_junction boolean)
RETURNS TABLE (step integer, r integer, c integer, area double precision) LANGUAGE sql IMMUTABLE AS $$
    SELECT path[1], floor(ST_Y(geom))::integer, floor(ST_X(geom))::integer, ST_M(geom)
    FROM ST_DumpPoints(topo._to_cells(transform, link))
    -- The last vertex repeats the M before it if it is a junction, or the stub of a one-cell link.
    WHERE path[1] < ST_NPoints(link)
       OR NOT has_junction AND ST_M(geom) > ST_M(ST_PointN(link, -2))
$$;

-- The first of some cells that is one of a link's own: its place among them, and what it drains.
CREATE OR REPLACE FUNCTION topo._first_on_link(
    t topo.terrain, link topo.thalweg, rows integer[], columns integer[], OUT step integer, OUT area double precision)
LANGUAGE plpgsql IMMUTABLE SET plan_cache_mode = force_generic_plan AS $$  -- it reads no table
BEGIN
    SELECT passed.step, cell.area INTO step, area
    FROM unnest(rows, columns) WITH ORDINALITY AS passed (r, c, step)
    JOIN topo._link_cells(t.transform, link.geom, link.downstream_id IS NOT NULL) AS cell USING (r, c)
    ORDER BY passed.step LIMIT 1;
END $$;

-- The way of the water of cell (r, c) as far as the first cell of a stored link: that link, and what
-- it drains there. Both are NULL if the way ends first.
CREATE OR REPLACE FUNCTION topo._way_to_stream(
    t topo.terrain, r integer, c integer,
    OUT rows integer[], OUT columns integer[], OUT link_id integer, OUT area double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    centre geometry := topo._cell_centre(t, r, c);
    link topo.thalweg := topo._thalweg(
        t, (SELECT id FROM topo.catchment WHERE terrain_id = t.id AND ST_Intersects(geom, centre)));
    mouth record := topo._last_cell(t, link);
    way record := topo._cells_below(t, r, c, goal => topo._key(t.width, mouth.r, mouth.c));
    met record;
BEGIN
    link_id := link.id;
    met := topo._first_on_link(t, link, way.rows, way.columns);
    area := met.area;
    rows := way.rows[:coalesce(met.step, cardinality(way.rows))];
    columns := way.columns[:cardinality(rows)];
END $$;

-- The highest cell of a link that drains at least `area`, as a place.
CREATE OR REPLACE FUNCTION topo._place_on(
    t topo.terrain, link topo.thalweg, area double precision,
    OUT r integer, OUT c integer, OUT "position" double precision, OUT drainage_area double precision)
LANGUAGE plpgsql IMMUTABLE SET plan_cache_mode = force_generic_plan AS $$  -- it reads no table
BEGIN
    SELECT cell.r, cell.c, link.id + (cell.count - cell.step)::float8 / cell.count, cell.area
    INTO r, c, "position", drainage_area
    FROM (SELECT *, count(*) OVER ()
          FROM topo._link_cells(t.transform, link.geom, link.downstream_id IS NOT NULL)) AS cell
    WHERE cell.area >= _place_on.area ORDER BY cell.step LIMIT 1;
END $$;

-- How far the water of a link's cell that drains `area` runs to the centre of its outlet's cell.
CREATE OR REPLACE FUNCTION topo._distance_down(t topo.terrain, link topo.thalweg, area double precision)
RETURNS double precision LANGUAGE plpgsql STABLE AS $$
DECLARE
    below double precision;
BEGIN
    IF link.downstream_id IS NULL AND area = link.drainage_area THEN
        RETURN 0;
    ELSIF t.format >= 2 THEN
        SELECT distance_to_outlet INTO below FROM topo.basin_summary WHERE terrain_id = t.id AND id = link.id;
    ELSE  -- The stub of an outlet's one-cell link is no way for water.
        SELECT coalesce(sum(length), 0) INTO below FROM topo.downstream(t.name, link.downstream_id)
        WHERE downstream_id IS NOT NULL OR ST_M(ST_StartPoint(geom)) < drainage_area;
    END IF;
    RETURN below + topo._ground_length(t, ST_FilterByM(link.geom, area, NULL));
END $$;

CREATE OR REPLACE FUNCTION topo.locate(
    terrain text, point geometry, snap_radius double precision DEFAULT 0,
    expected_area double precision DEFAULT NULL, min_area double precision DEFAULT NULL)
RETURNS TABLE (thalweg_id integer, "position" double precision, upstream_end double precision,
               drainage_area double precision, distance_to_outlet double precision,
               snap_distance double precision, geom geometry)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    threshold double precision := topo._threshold(t, min_area);
    start record := topo._place(t, point, snap_radius, expected_area, min_area);
    link_id integer := start.thalweg_id;
    area double precision := start.area;
    link topo.thalweg;
    place record;
BEGIN
    IF start.r IS NULL THEN
        RETURN;
    ELSIF link_id IS NULL THEN
        place := topo._way_to_stream(t, start.r, start.c);
        link_id := place.link_id;
        area := place.area;
    END IF;
    link := topo._first_kept(t, topo._thalweg(t, link_id), threshold);
    IF link.id IS NULL THEN
        RETURN;
    END IF;
    place := topo._place_on(t, link, greatest(area, threshold));
    thalweg_id := link.id;
    "position" := place.position;
    upstream_end := link.last_id + 1;
    drainage_area := place.drainage_area;
    distance_to_outlet := topo._distance_down(t, link, drainage_area);
    geom := topo._cell_centre(t, place.r, place.c);
    snap_distance := start.snap_distance;
    IF (place.r, place.c) <> (start.r, start.c) THEN
        start := topo._cell(t, point, coalesce(snap_radius, 0));
        snap_distance := (topo._step_lengths(t, ARRAY[round(start.y * 1e6) / 1e6 - 0.5], ARRAY[start.x - 0.5],
                                             ARRAY[place.r], ARRAY[place.c]))[1];
    END IF;
    RETURN NEXT;
END $$;
COMMENT ON FUNCTION topo.locate IS
    'A point''s place on the streams. b is at or upstream of a when '
    'b.position >= a.position AND b.position < a.upstream_end.';

-- The cells from the place on a link that drains `area` down to the one that drains `last_area`.
CREATE OR REPLACE FUNCTION topo._stream_between(
    t topo.terrain, link_id integer, area double precision, last_area double precision)
RETURNS geometry[] LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    link topo.thalweg := topo._thalweg(t, link_id);
    vertices geometry[] := '{}';
BEGIN
    LOOP
        vertices := vertices || ARRAY(
            SELECT ST_Force3DZ(ST_PointN(link.geom, step))
            FROM topo._link_cells(t.transform, link.geom, link.downstream_id IS NOT NULL) AS cell
            WHERE cell.area BETWEEN _stream_between.area AND last_area ORDER BY step);
        EXIT WHEN link.drainage_area >= last_area OR (link.downstream_id < link.id) IS NOT TRUE;
        link := topo._thalweg(t, link.downstream_id);
    END LOOP;
    RETURN vertices;
END $$;

CREATE OR REPLACE FUNCTION topo.path_between(
    terrain text, a geometry, b geometry, snap_radius double precision DEFAULT 0)
RETURNS TABLE (length double precision, geom geometry)
LANGUAGE plpgsql STABLE ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'thalwegs');
    start record;
    goal record;
    meeting topo.thalweg;
    area double precision;
    vertices geometry[];
BEGIN
    SELECT * INTO start FROM topo.locate(terrain, a, snap_radius);
    SELECT * INTO goal FROM topo.locate(terrain, b, snap_radius);
    SELECT * INTO meeting FROM topo.downstream(terrain, start.thalweg_id) AS link
    WHERE goal.thalweg_id BETWEEN link.id AND link.last_id ORDER BY link.id DESC LIMIT 1;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    -- The ways meet at the lowest of the places on that link, or else at its top.
    area := greatest(ST_M(ST_StartPoint(meeting.geom)), start.drainage_area, goal.drainage_area);
    length := start.distance_to_outlet + goal.distance_to_outlet - 2 * topo._distance_down(t, meeting, area);
    vertices := topo._stream_between(t, start.thalweg_id, start.drainage_area, area) || ARRAY(
        SELECT vertex FROM unnest(topo._stream_between(t, goal.thalweg_id, goal.drainage_area, area))
                           WITH ORDINALITY AS way (vertex, step)
        ORDER BY step DESC OFFSET 1);
    geom := ST_MakeLine(CASE cardinality(vertices) WHEN 1 THEN vertices || vertices ELSE vertices END);
    RETURN NEXT;
END $$;
COMMENT ON FUNCTION topo.path_between IS
    'The way along the streams from a to b, down and then up if need be; no row if they share no outlet.';
