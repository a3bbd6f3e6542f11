-- Walks over the direction tiles. A cell's key is row × width + column.

CREATE OR REPLACE FUNCTION topo._key(grid_width integer, r integer, c integer)
RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT r::bigint * grid_width + c
$$;

-- The cell of a stored vertex.
CREATE OR REPLACE FUNCTION topo._vertex_cell(t topo.terrain, vertex geometry, OUT r integer, OUT c integer)
LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    vertex := topo._to_cells(t.transform, vertex);
    r := floor(ST_Y(vertex));
    c := floor(ST_X(vertex));
END $$;

-- The cells from (r, c) down to its outlet; or only `most` of them, or only as far as the key `goal`.
CREATE OR REPLACE FUNCTION topo._cells_below(
    t topo.terrain, r integer, c integer, most bigint DEFAULT NULL, goal bigint DEFAULT NULL,
    OUT rows integer[], OUT columns integer[])
LANGUAGE plpgsql STABLE AS $$
DECLARE
    width CONSTANT integer := t.width;
    tile integer;
    codes bytea;
    code integer;
BEGIN
    FOR step IN 1 .. least(most, t.cell_count, 2147483647) LOOP  -- so that even damage cannot loop
        rows[step] := r;
        columns[step] := c;
        IF tile IS DISTINCT FROM topo._tile_id(width, r, c) THEN
            tile := topo._tile_id(width, r, c);
            codes := topo._directions(t.id, tile);
        END IF;
        code := get_byte(codes, topo._in_tile(r, c));
        EXIT WHEN code IN (0, 255) OR topo._key(width, r, c) = goal;
        IF code = 254 THEN
            SELECT to_row, to_column INTO r, c FROM topo.culvert
            WHERE terrain_id = t.id AND from_row = r AND from_column = c AND carries_flow;
        ELSE
            r := r + topo._row_step(code);
            c := c + topo._column_step(code);
        END IF;
    END LOOP;
END $$;

-- Some cells and all that drain through them, without passing a cell whose key is `blocked`. Each
-- other cell comes after the one it drains to, whose place `belows` gives. `gaps` are the places
-- beside them that have no data, as rows and columns in turn.
CREATE OR REPLACE FUNCTION topo._cells_above(
    t topo.terrain, INOUT rows integer[], INOUT columns integer[], blocked bigint[],
    OUT belows integer[], OUT gaps integer[])
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    width CONSTANT integer := t.width;
    height CONSTANT integer := t.height;
    -- Of the 3 × 3 cells round one, in reading order: the codes that lead to the middle, and theirs.
    inward CONSTANT bytea := '\x020408010310804020';
    around bytea;
    tiles bytea[];
    tile integer;
    codes bytea;
    found_count integer := cardinality(rows);
    done integer := 0;
    round_start integer;
    key bigint;
    r integer; c integer; near_r integer; near_c integer; at integer;
BEGIN
    belows := '{}'; gaps := '{}';
    FOR seed IN 1 .. found_count LOOP
        belows[seed] := seed;
        blocked := array_append(blocked, topo._key(width, rows[seed], columns[seed]));
    END LOOP;
    FOREACH key IN ARRAY blocked LOOP  -- These become outlets in our copy, so no walk enters them.
        r := key / width;
        c := key % width;
        at := topo._tile_id(width, r, c);
        tiles[at] := set_byte(coalesce(tiles[at], topo._directions(t.id, at)), topo._in_tile(r, c), 0);
    END LOOP;
    WHILE done < found_count LOOP
        round_start := done + 1;
        WHILE done < found_count LOOP
            done := done + 1;
            r := rows[done];
            c := columns[done];
            IF tile = topo._tile_id(width, r, c) AND (r + 1) & 63 > 1 AND (c + 1) & 63 > 1 THEN
                at := topo._in_tile(r, c);
                around := substr(codes, at - 64, 3) || substr(codes, at, 3) || substr(codes, at + 64, 3);
            ELSE
                around := '\xffffffffffffffffff';
                FOR way IN 0 .. 8 LOOP
                    near_r := r + way / 3 - 1;
                    near_c := c + way % 3 - 1;
                    CONTINUE WHEN near_r < 0 OR near_r >= height OR near_c < 0 OR near_c >= width;
                    IF tile IS DISTINCT FROM topo._tile_id(width, near_r, near_c) THEN
                        tile := topo._tile_id(width, near_r, near_c);
                        IF tiles[tile] IS NULL THEN
                            tiles[tile] := topo._directions(t.id, tile);
                        END IF;
                        codes := tiles[tile];
                    END IF;
                    around := set_byte(around, way, get_byte(codes, topo._in_tile(near_r, near_c)));
                END LOOP;
            END IF;
            FOR way IN 0 .. 8 LOOP
                CONTINUE WHEN get_byte(around, way) NOT IN (get_byte(inward, way), 255);
                near_r := r + way / 3 - 1;
                near_c := c + way % 3 - 1;
                IF get_byte(around, way) = 255 THEN
                    gaps := array_append(gaps, near_r);
                    gaps := array_append(gaps, near_c);
                ELSE
                    found_count := found_count + 1;
                    rows[found_count] := near_r;
                    columns[found_count] := near_c;
                    belows[found_count] := done;
                END IF;
            END LOOP;
            EXIT WHEN found_count > t.cell_count;  -- so that even damage cannot loop
        END LOOP;
        EXIT WHEN t.row_counts -> 'culvert' = '0' OR found_count > t.cell_count;
        FOR near_r, near_c, at IN
            WITH cell AS (
                SELECT * FROM unnest(rows[round_start:], columns[round_start:])
                              WITH ORDINALITY AS cell (to_row, to_column, place))
            SELECT from_row, from_column, round_start + place - 1
            FROM topo.culvert JOIN cell USING (to_row, to_column)
            WHERE terrain_id = t.id AND carries_flow
              AND topo._key(width, from_row, from_column) NOT IN (SELECT unnest(blocked))
              AND geom && (SELECT topo._map_box(t, min(to_row), min(to_column),
                                                max(to_row) + 1, max(to_column) + 1) FROM cell)
        LOOP
            found_count := found_count + 1;
            rows[found_count] := near_r;
            columns[found_count] := near_c;
            belows[found_count] := at;
        END LOOP;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION topo._cells_above(
    t topo.terrain, r integer, c integer, blocked bigint[],
    OUT rows integer[], OUT columns integer[], OUT belows integer[], OUT gaps integer[])
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    SELECT * INTO rows, columns, belows, gaps FROM topo._cells_above(t, ARRAY[r], ARRAY[c], blocked);
END $$;

-- The line through the centres of cells, with their heights. One cell gives its centre twice.
CREATE OR REPLACE FUNCTION topo._cell_line(t topo.terrain, rows integer[], columns integer[])
RETURNS geometry LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    tile integer;
    heights double precision[];
    vertices geometry[];
    r integer; c integer;
BEGIN
    FOR step IN 1 .. cardinality(rows) LOOP
        r := rows[step];
        c := columns[step];
        IF tile IS DISTINCT FROM topo._tile_id(t.width, r, c) THEN
            tile := topo._tile_id(t.width, r, c);
            heights := topo._heights(t.id, tile);
        END IF;
        vertices[step] := ST_Force3D(topo._map_point(t.transform, r + 0.5::float8, c + 0.5::float8),
                                     heights[(r & 63) + 1][(c & 63) + 1]);
    END LOOP;
    RETURN ST_SetSRID(ST_MakeLine(
        CASE cardinality(vertices) WHEN 1 THEN vertices || vertices ELSE vertices END), t.srid);
END $$;
