-- The basins of lines and polygons. Links that drain into the shape bring their whole basins, by
-- their divides. Only the cells that those leave over are walked.

-- The divides round a range of links.
CREATE OR REPLACE FUNCTION topo._divides_round(terrain_id integer, first integer, last integer)
RETURNS SETOF topo.divide LANGUAGE sql STABLE AS $$
    SELECT * FROM topo.divide
    WHERE terrain_id = _divides_round.terrain_id AND first <= last AND topo._bounds(low_id, high_id, first, last)
    OFFSET 0
$$;

-- The lowest links whose water all passes the cells that `outline` covers.
CREATE OR REPLACE FUNCTION topo._links_into(t topo.terrain, outline geometry)
RETURNS SETOF topo.thalweg LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    link topo.thalweg;
    done_id integer := 0;
BEGIN
    FOR link IN SELECT * FROM topo.thalweg WHERE terrain_id = t.id AND ST_Intersects(outline, geom) ORDER BY id LOOP
        CONTINUE WHEN link.id <= done_id;
        IF ST_Intersects(outline, ST_PointN(link.geom, CASE WHEN link.downstream_id IS NULL THEN -1 ELSE -2 END)) THEN
            RETURN NEXT link;
            done_id := link.last_id;
        ELSIF ST_Intersects(outline, ST_Points(link.geom)) THEN
            RETURN QUERY SELECT * FROM topo.thalweg WHERE terrain_id = t.id AND downstream_id = link.id;
            done_id := link.last_id;
        END IF;
    END LOOP;
END $$;

-- Those of a set's cells that have data.
CREATE OR REPLACE FUNCTION topo._data_cells(
    t topo.terrain, cells int8multirange, OUT rows integer[], OUT columns integer[])
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    SELECT coalesce(array_agg(r), '{}'), coalesce(array_agg(c), '{}') INTO rows, columns
    FROM (SELECT topo._directions(t.id, tile_id) AS codes, array_agg(r) AS rs,
                 array_agg(greatest(first, across << 6)) AS firsts, array_agg(least(last, (across << 6) + 63)) AS lasts
          FROM topo._runs(t.width, cells), generate_series(first >> 6, last >> 6) AS across,
               topo._tile_id(t.width, r, across << 6) AS tile_id
          WHERE EXISTS (SELECT FROM topo.direction_tile WHERE terrain_id = t.id AND id = tile_id)
          GROUP BY tile_id OFFSET 0) AS tile,
         unnest(rs, firsts, lasts) AS run (r, first, last), generate_series(first, last) AS c
    WHERE get_byte(codes, topo._in_tile(r, c)) <> 255;
END $$;

CREATE OR REPLACE FUNCTION topo._cells_area(t topo.terrain, rows integer[])
RETURNS double precision LANGUAGE sql STABLE AS $$
    SELECT coalesce(sum(count * (SELECT cell_area FROM topo.grid_row WHERE terrain_id = t.id AND id = r + 1)), 0)
    FROM (SELECT r, count(*) FROM unnest(rows) AS r GROUP BY r) AS by_row
$$;

CREATE OR REPLACE FUNCTION topo._basin_of(t topo.terrain, shape geometry)
RETURNS TABLE (area double precision, may_be_larger boolean, geom geometry)
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    on_grid geometry := topo._shape_on_grid(t, shape);
    given int8multirange := topo._shape_cells(t, on_grid);
    links topo.thalweg[];
    borders geometry[];
    seeds record;
    cells record;
BEGIN
    IF ST_IsEmpty(shape) THEN
        RAISE invalid_parameter_value USING HINT = 'Give a line or a polygon.', MESSAGE = 'The geometry is empty';
    ELSIF on_grid IS NULL OR isempty(given)
          AND NOT ST_Intersects(ST_MakeValid(on_grid), ST_MakeEnvelope(0, 0, t.width, t.height)) THEN
        PERFORM topo._shape_off_the_data(t, shape, 'outside', topo._shape_hint(t, shape));
    END IF;
    links := ARRAY(SELECT link FROM topo._links_into(t, (
        SELECT topo._cell_outline(t, array_agg(r), array_agg(first), array_agg(last))
        FROM topo._runs(t.width, given))) AS link);
    borders := ARRAY(SELECT (array_agg(CASE WHEN right_id BETWEEN link.id AND link.last_id THEN divide.geom
                                            ELSE ST_Reverse(divide.geom) END))[1]
                     FROM unnest(links) AS link, topo._divides_round(t.id, link.id, link.last_id) AS divide
                     GROUP BY divide.id HAVING count(*) = 1);
    seeds := topo._data_cells(
        t, given - coalesce(topo._cells_inside(t, topo._to_cells(t.transform, ST_Collect(borders))), '{}'));
    IF NOT isempty(given) AND seeds.rows = '{}' AND cardinality(links) = 0 THEN
        PERFORM topo._shape_off_the_data(
            t, shape, 'wholly on nodata cells of',
            'Widen it to take in the cells round it, or reload the terrain with --holes bridge.');
    END IF;
    cells := topo._cells_above(t, seeds.rows, seeds.columns, ARRAY(
        SELECT topo._key(t.width, r, c) FROM unnest(links) AS link, topo._last_cell(t, link)));
    area := topo._cells_area(t, cells.rows) + (SELECT coalesce(sum(drainage_area), 0) FROM unnest(links));
    geom := coalesce(topo._cells_on_right(topo._cell_borders(t, cells.rows, cells.columns, cells.columns, borders)),
                     ST_GeomFromText('MULTIPOLYGON EMPTY', t.srid));
    may_be_larger := CASE WHEN area > 0 THEN topo._sources_beyond(t, geom) <> '{}' ELSE false END;
    RETURN NEXT;
END $$;

-- PL/pgSQL cannot have an argument and a result of one name.
CREATE OR REPLACE FUNCTION topo.basin_of(terrain text, geom geometry)
RETURNS TABLE (area double precision, may_be_larger boolean, geom geometry)
LANGUAGE sql STABLE STRICT ROWS 1 SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
    SELECT * FROM topo._basin_of(topo._terrain($1, 'thalwegs'), $2)
$$;
COMMENT ON FUNCTION topo.basin_of IS
    'All that drains into any cell whose centre a polygon covers, or that a line passes.';
