-- Heights, slopes and lengths of the cells that a walk found.

-- A window's heights as [row][column], counted as on the grid; NULL where there is none. The window
-- may reach beyond the grid.
CREATE OR REPLACE FUNCTION topo._window(
    t topo.terrain, top integer, west integer, bottom integer, east integer)
RETURNS double precision[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    cells double precision[] :=
        array_fill(NULL::float8, ARRAY[bottom - top + 1, east - west + 1], ARRAY[top, west]);
    tile double precision[];
    r0 integer; r1 integer; c0 integer; c1 integer;
BEGIN
    FOR r IN greatest(top, 0) & ~63 .. least(bottom, t.height - 1) BY 64 LOOP
        FOR c IN greatest(west, 0) & ~63 .. least(east, t.width - 1) BY 64 LOOP
            tile := topo._heights(t.id, topo._tile_id(t.width, r, c));
            CONTINUE WHEN tile IS NULL;
            r0 := greatest(r, top); r1 := least(r + 63, bottom, t.height - 1);
            c0 := greatest(c, west); c1 := least(c + 63, east, t.width - 1);
            cells[r0:r1][c0:c1] := tile[r0 - r + 1:r1 - r + 1][c0 - c + 1:c1 - c + 1];
        END LOOP;
    END LOOP;
    RETURN cells;
END $$;

-- The sizes of the cells in some rows, as arrays that are indexed by row.
CREATE OR REPLACE FUNCTION topo._row_sizes(
    t topo.terrain, top integer, bottom integer,
    OUT widths double precision[], OUT heights double precision[], OUT areas double precision[])
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    sizes record;
BEGIN
    SELECT array_agg(cell_width) AS widths, array_agg(cell_height) AS heights, array_agg(cell_area) AS areas
    INTO sizes FROM (SELECT * FROM topo.grid_row
                     WHERE terrain_id = t.id AND id BETWEEN top + 1 AND bottom + 1 ORDER BY id) AS in_order;
    widths[top:bottom] := sizes.widths;
    heights[top:bottom] := sizes.heights;
    areas[top:bottom] := sizes.areas;
END $$;

-- A step's length, from twice its extent in m. Rounded as the loader rounds it, so that sums are
-- exact and equal paths are truly equal.
CREATE OR REPLACE FUNCTION topo._exact_step(across double precision, down double precision)
RETURNS double precision LANGUAGE sql IMMUTABLE AS $$
    SELECT round((point(across, down) <-> point(0, 0)) * 134217728) / 268435456
$$;

-- Horn's slope of a cell that lacks a neighbour, from its 3 × 3 window. As in gdaldem, the ground
-- goes on beyond the grid as it ends, and is level toward a cell with no data.
CREATE OR REPLACE FUNCTION topo._slope_at_edge(
    last_row integer, last_column integer, r integer, c integer, z double precision[],
    width double precision, height double precision)
RETURNS double precision LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    east double precision := 0;
    south double precision := 0;
    rise double precision;
    side integer;
BEGIN
    FOR down IN -1 .. 1 LOOP
        FOR across IN -1 .. 1 LOOP
            side := CASE WHEN r IN (0, last_row) AND c + across NOT BETWEEN 0 AND last_column THEN 0
                         ELSE across END;
            rise := coalesce(CASE
                WHEN r + down NOT BETWEEN 0 AND last_row THEN 2 * z[2][2 + side] - z[2 - down][2 + side]
                WHEN c + side NOT BETWEEN 0 AND last_column THEN 2 * z[2 + down][2] - z[2 + down][2 - side]
                ELSE z[2 + down][2 + side] END - z[2][2], 0);
            east := east + rise * across * (2 - abs(down));
            south := south + rise * down * (2 - abs(across));
        END LOOP;
    END LOOP;
    RETURN (point(east / width, south / height) <-> point(0, 0)) / 8;
END $$;

-- What the cells of topo._cells_above hold, if water stands at `level` below the first. `heights`
-- and `slopes` are sums by area. Lengths run to the first cell, from the farthest and from `head`.
CREATE OR REPLACE FUNCTION topo._measure_cells(
    t topo.terrain, cell_rows integer[], cell_columns integer[], cell_belows integer[], level double precision,
    head_row integer, head_column integer,
    OUT area double precision, OUT z_first double precision, OUT z_min double precision,
    OUT z_max double precision, OUT heights double precision, OUT slopes double precision,
    OUT fill_volume double precision, OUT source_row integer, OUT source_column integer,
    OUT from_source double precision, OUT from_head double precision)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    rows integer[] := cell_rows; columns integer[] := cell_columns; belows integer[] := cell_belows;
    box record;
    z double precision[];
    dx double precision[]; dy double precision[]; areas double precision[];
    levels double precision[] := ARRAY[level];
    distances double precision[] := '{0}';
    r integer; c integer; below integer; twice_row integer;
    here double precision; distance double precision;
BEGIN
    SELECT min(y) AS top, min(x) AS west, max(y) AS bottom, max(x) AS east INTO box
    FROM unnest(rows, columns) AS cell (y, x);
    z := topo._window(t, box.top - 1, box.west - 1, box.bottom + 1, box.east + 1);
    SELECT * INTO dx, dy, areas FROM topo._row_sizes(t, box.top, box.bottom);
    area := 0; heights := 0; slopes := 0; fill_volume := 0; from_source := -1;
    z_first := z[rows[1]][columns[1]];
    FOR at IN 1 .. cardinality(rows) LOOP
        r := rows[at]; c := columns[at]; below := belows[at];
        here := z[r][c];
        area := area + areas[r];
        z_min := least(z_min, here);
        z_max := greatest(z_max, here);
        heights := heights + areas[r] * here;
        slopes := slopes + areas[r] * coalesce(
            (point((z[r - 1][c + 1] - z[r - 1][c - 1] + 2 * (z[r][c + 1] - z[r][c - 1])
                    + (z[r + 1][c + 1] - z[r + 1][c - 1])) / dx[r],
                   (z[r + 1][c - 1] - z[r - 1][c - 1] + 2 * (z[r + 1][c] - z[r - 1][c])
                    + (z[r + 1][c + 1] - z[r - 1][c + 1])) / dy[r]) <-> point(0, 0)) / 8,
            topo._slope_at_edge(t.height - 1, t.width - 1, r, c, z[r - 1:r + 1][c - 1:c + 1], dx[r], dy[r]));
        levels[at] := greatest(levels[below], here);
        fill_volume := fill_volume + areas[r] * (levels[at] - here);
        twice_row := r + rows[below];
        distance := distances[below] + topo._exact_step(
            (c - columns[below]) * (dx[twice_row >> 1] + dx[(twice_row + 1) >> 1]),
            (r - rows[below]) * (dy[twice_row >> 1] + dy[(twice_row + 1) >> 1]));
        distances[at] := distance;
        IF (distance, source_row, source_column) > (from_source, r, c) THEN
            from_source := distance; source_row := r; source_column := c;
        END IF;
        IF r = head_row AND c = head_column THEN
            from_head := distance;
        END IF;
    END LOOP;
END $$;

-- The ground length in m of lines on the grid.
CREATE OR REPLACE FUNCTION topo._ground_length(t topo.terrain, lines geometry)
RETURNS double precision LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    lines := topo._to_cells(t.transform, ST_Force2D(lines));
    IF topo._has_equal_cells(t) THEN
        RETURN ST_Length(ST_Scale(lines, t.cell_width, t.cell_height));
    END IF;
    RETURN (SELECT coalesce(sum(length), 0)
            FROM (SELECT topo._step_lengths(
                      t, array_agg(ST_Y(ST_StartPoint(geom))), array_agg(ST_X(ST_StartPoint(geom))),
                      array_agg(ST_Y(ST_EndPoint(geom))), array_agg(ST_X(ST_EndPoint(geom))))
                  FROM ST_DumpSegments(ST_SnapToGrid(ST_Translate(lines, -0.5, -0.5), 0.5))) AS steps (lengths),
                 unnest(lengths) AS length);
END $$;

-- The vertices of a line through cell centres, from its end back, with their distances from the end.
CREATE OR REPLACE FUNCTION topo._vertices_upward(t topo.terrain, line geometry)
RETURNS TABLE (place integer, vertex geometry, step double precision, distance double precision)
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    vertices geometry[];
    rows double precision[];
    columns double precision[];
BEGIN
    line := ST_Reverse(line);
    SELECT array_agg(geom), array_agg(round(1e6 * ST_Y(cell)) / 1e6 - 0.5),
           array_agg(round(1e6 * ST_X(cell)) / 1e6 - 0.5)
    INTO vertices, rows, columns
    FROM ROWS FROM (ST_DumpPoints(line), ST_DumpPoints(topo._to_cells(t.transform, line)))
         AS dumped (path, geom, same_path, cell);
    RETURN QUERY
    SELECT at::integer, geom, length, sum(length) OVER (ORDER BY at ROWS UNBOUNDED PRECEDING)
    FROM unnest(vertices, 0::float8 || topo._step_lengths(
                    t, rows[2:], columns[2:], rows[:cardinality(rows) - 1], columns[:cardinality(rows) - 1]))
         WITH ORDINALITY AS stem (geom, length, at);
END $$;
