-- Water that backs up the slopelines. Every path leaves a depression by its lowest saddle, so a
-- cell's filled height is the greatest height on its way down, or the level of the sink that ends it.

-- The level at which the sink in cell (r, c) is full; NULL if water leaves the data there.
CREATE OR REPLACE FUNCTION topo._sink_level(t topo.terrain, r integer, c integer)
RETURNS double precision LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    leaf_id integer := (SELECT id FROM topo.depression WHERE terrain_id = t.id AND is_leaf
                        AND geom && topo._map_box(t, r + 0.4, c + 0.4, r + 0.6, c + 0.6)
                        AND topo._vertex_cell(t, geom) = (r, c));
BEGIN
    RETURN (SELECT spill_z FROM (SELECT spill_z, is_sink FROM topo.depression
                                 WHERE terrain_id = t.id AND parent_id IS NULL AND id <= leaf_id
                                 ORDER BY id DESC LIMIT 1) AS outermost WHERE is_sink);
END $$;

-- The cells that are wet when water stands `rise` above each seed's floor and spreads only upstream.
-- The seeds are one stream's cells, from its mouth up, and `blocked` are keys of cells that drain
-- into the last. A cell's `sill` is the greatest of the heights on its way to its seed, and of
-- `least_sill` or else that seed's floor. It falls by `drop` to the cell (to_r, to_c), which is itself for a seed.
CREATE OR REPLACE FUNCTION topo._backwater(
    t topo.terrain, seed_rows integer[], seed_columns integer[], floors double precision[],
    rise double precision, blocked bigint[], least_sill double precision DEFAULT 'NaN')
RETURNS TABLE (r integer, c integer, z double precision, sill double precision, floor_z double precision,
               to_r integer, to_c integer, drop double precision)
LANGUAGE plpgsql STABLE STRICT SET plan_cache_mode = auto AS $$
DECLARE
    width CONSTANT integer := t.width;
    height CONSTANT integer := t.height;
    has_culverts CONSTANT boolean := t.row_counts -> 'culvert' <> '0';
    inward CONSTANT bytea := '\x020408010310804020';  -- as in topo._cells_above
    -- A stack, so that the walk seldom changes tile: each cell, the one below it, and that one's sill.
    rows integer[]; columns integer[]; to_rows integer[]; to_columns integer[]; sills double precision[];
    waiting integer;
    remaining bigint := t.cell_count;  -- so that even damage cannot loop
    tile integer; heights double precision[]; codes bytea; inlets jsonb;
    tiles bytea[];
    around bytea;
    barred bigint[];
    near_r integer; near_c integer; at integer;
BEGIN
    FOR seed IN 1 .. cardinality(seed_rows) LOOP
        floor_z := floors[seed];
        rows[1] := seed_rows[seed]; to_rows[1] := seed_rows[seed];
        columns[1] := seed_columns[seed]; to_columns[1] := seed_columns[seed];
        sills[1] := coalesce(nullif(least_sill, 'NaN'), floor_z);
        waiting := 1;
        barred := blocked || coalesce(topo._key(width, seed_rows[seed + 1], seed_columns[seed + 1]), -1);
        WHILE waiting > 0 AND remaining > 0 LOOP
            r := rows[waiting];
            c := columns[waiting];
            IF tile IS DISTINCT FROM topo._tile_id(width, r, c) THEN
                tile := topo._tile_id(width, r, c);
                heights := topo._heights(t.id, tile);
                IF tiles[tile] IS NULL THEN
                    tiles[tile] := topo._directions(t.id, tile);
                END IF;
                codes := tiles[tile];
                IF has_culverts THEN
                    SELECT jsonb_object_agg(key, ends) INTO inlets FROM (
                        SELECT topo._key(width, to_row, to_column), jsonb_agg(ARRAY[from_row, from_column])
                        FROM topo.culvert WHERE terrain_id = t.id AND carries_flow
                          AND geom && topo._map_box(t, r & ~63, c & ~63, (r | 63) + 1, (c | 63) + 1)
                        GROUP BY 1) AS entering (key, ends);
                END IF;
            END IF;
            z := heights[(r & 63) + 1][(c & 63) + 1];
            sill := greatest(z, sills[waiting]);
            waiting := waiting - 1;
            CONTINUE WHEN sill - floor_z >= rise;
            remaining := remaining - 1;
            to_r := to_rows[waiting + 1];
            to_c := to_columns[waiting + 1];
            drop := sill - sills[waiting + 1];
            RETURN NEXT;

            IF (r + 1) & 63 > 1 AND (c + 1) & 63 > 1 THEN
                at := topo._in_tile(r, c);
                around := substr(codes, at - 64, 3) || substr(codes, at, 3) || substr(codes, at + 64, 3);
            ELSE
                around := '\xffffffffffffffffff';
                FOR way IN 0 .. 8 LOOP
                    near_r := r + way / 3 - 1;
                    near_c := c + way % 3 - 1;
                    CONTINUE WHEN near_r < 0 OR near_r >= height OR near_c < 0 OR near_c >= width;
                    at := topo._tile_id(width, near_r, near_c);
                    IF tiles[at] IS NULL THEN
                        tiles[at] := topo._directions(t.id, at);
                    END IF;
                    around := set_byte(around, way, get_byte(tiles[at], topo._in_tile(near_r, near_c)));
                END LOOP;
            END IF;
            FOR way IN 0 .. 8 + coalesce(jsonb_array_length(inlets -> topo._key(width, r, c)::text), 0) LOOP
                IF way <= 8 THEN
                    CONTINUE WHEN get_byte(around, way) <> get_byte(inward, way);
                    near_r := r + way / 3 - 1;
                    near_c := c + way % 3 - 1;
                ELSE
                    near_r := inlets -> topo._key(width, r, c)::text -> way - 9 -> 0;
                    near_c := inlets -> topo._key(width, r, c)::text -> way - 9 -> 1;
                END IF;
                CONTINUE WHEN topo._key(width, near_r, near_c) = ANY (barred);
                waiting := waiting + 1;
                rows[waiting] := near_r; columns[waiting] := near_c;
                to_rows[waiting] := r; to_columns[waiting] := c;
                sills[waiting] := sill;
            END LOOP;
        END LOOP;
    END LOOP;
END $$;

-- The area of a cell in row r, m². The planner inlines this.
CREATE OR REPLACE FUNCTION topo._row_area(terrain_id integer, r integer)
RETURNS TABLE (cell_area double precision) LANGUAGE sql STABLE AS $$
    SELECT cell_area FROM topo.grid_row WHERE terrain_id = _row_area.terrain_id AND id = r + 1 OFFSET 0
$$;
