-- Reading the grid. Rows and columns count from 0; a tile holds 64 × 64 cells.

CREATE OR REPLACE FUNCTION topo._tile_id(grid_width integer, r integer, c integer)
RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT (r >> 6) * ((grid_width + 63) >> 6) + (c >> 6) + 1
$$;

-- Where a cell is in the bytes of topo._directions.
CREATE OR REPLACE FUNCTION topo._in_tile(r integer, c integer)
RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT ((r & 63) << 6) + (c & 63)
$$;

-- A tile's direction codes, always 64 × 64 bytes in reading order; 255 where there is no cell.
CREATE OR REPLACE FUNCTION topo._directions(terrain_id integer, tile_id integer)
RETURNS bytea LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    header CONSTANT integer := 63;  -- bytes of well-known binary before the first cell
    no_data CONSTANT bytea := decode(repeat('ff', 4096), 'hex');
    codes bytea;
    width integer;
BEGIN
    SELECT substr(ST_AsBinary(rast), header + 1), ST_Width(rast) INTO codes, width
    FROM topo.direction_tile AS tile WHERE tile.terrain_id = _directions.terrain_id AND id = tile_id;
    IF width < 64 THEN
        codes := (SELECT string_agg(substr(codes, at, width) || substr(no_data, 1, 64 - width), ''
                                    ORDER BY at)
                  FROM generate_series(1, length(codes), width) AS at);
    END IF;
    RETURN coalesce(codes || substr(no_data, length(codes) + 1), no_data);
END $$;

-- One cell's direction code; 255 off the grid too. In a loop, keep the tile instead.
CREATE OR REPLACE FUNCTION topo._direction(t topo.terrain, r integer, c integer)
RETURNS integer LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN r < 0 OR r >= t.height OR c < 0 OR c >= t.width THEN 255
                ELSE get_byte(topo._directions(t.id, topo._tile_id(t.width, r, c)),
                              topo._in_tile(r, c)) END
$$;

-- The step of a direction code; 0 for a code that is no direction.
CREATE OR REPLACE FUNCTION topo._row_step(code integer)
RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN code IN (2, 4, 8) THEN 1 WHEN code IN (32, 64, 128) THEN -1 ELSE 0 END
$$;

CREATE OR REPLACE FUNCTION topo._column_step(code integer)
RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN code IN (128, 1, 2) THEN 1 WHEN code IN (8, 16, 32) THEN -1 ELSE 0 END
$$;

-- A tile's heights as [(r & 63) + 1][(c & 63) + 1]; NULL where there is no cell. A bridged void
-- has those that were guessed for it.
CREATE OR REPLACE FUNCTION topo._heights(terrain_id integer, tile_id integer)
RETURNS double precision[] LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN (ST_DumpValues(coalesce(
        (SELECT rast FROM topo.bridge_tile AS tile WHERE tile.terrain_id = _heights.terrain_id AND id = tile_id),
        (SELECT rast FROM topo.height_tile AS tile WHERE tile.terrain_id = _heights.terrain_id AND id = tile_id)),
        '{1}'::integer[])).valarray;
END $$;

-- The map position of a place on the grid, where cell (r, c) spans r to r + 1 and c to c + 1.
-- It does the loader's arithmetic in the loader's order, so stored vertices match to the bit.
CREATE OR REPLACE FUNCTION topo._map_point(
    transform double precision[], r double precision, c double precision)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT ST_MakePoint(transform[3] + transform[1] * c + transform[2] * r,
                        transform[6] + transform[4] * c + transform[5] * r)
$$;

CREATE OR REPLACE FUNCTION topo._cell_centre(t topo.terrain, r integer, c integer)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT ST_SetSRID(topo._map_point(t.transform, r + 0.5::float8, c + 0.5::float8), t.srid)
$$;

-- The map's bounding box of a rectangle on the grid, for index searches.
CREATE OR REPLACE FUNCTION topo._map_box(
    t topo.terrain, top double precision, west double precision, bottom double precision,
    east double precision)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT ST_SetSRID(ST_Envelope(ST_MakeLine(ARRAY[
        topo._map_point(t.transform, top, west), topo._map_point(t.transform, top, east),
        topo._map_point(t.transform, bottom, west), topo._map_point(t.transform, bottom, east)])), t.srid)
$$;

-- The ground length in metres of each step, as the loader measures it. Centres are at whole numbers.
CREATE OR REPLACE FUNCTION topo._step_lengths(
    t topo.terrain, from_rows double precision[], from_columns double precision[],
    to_rows double precision[], to_columns double precision[])
RETURNS double precision[] LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    top integer;
    bottom integer;
    widths double precision[];
    heights double precision[];
BEGIN
    SELECT greatest(floor(min(r)), 0), least(ceil(max(r)), t.height - 1) INTO top, bottom
    FROM unnest(from_rows || to_rows) AS r;
    SELECT array_agg(cell_width ORDER BY id), array_agg(cell_height ORDER BY id) INTO widths, heights
    FROM topo.grid_row WHERE terrain_id = t.id AND id BETWEEN top + 1 AND bottom + 1;
    RETURN ARRAY(
        SELECT (point(across * (widths[north] + widths[south]), down * (heights[north] + heights[south]))
                <-> point(0, 0)) / 2
        FROM (SELECT c1 - c0, r1 - r0, greatest(floor((r0 + r1) / 2)::integer, top) - top + 1,
                     least(ceil((r0 + r1) / 2)::integer, bottom) - top + 1
              FROM unnest(from_rows, from_columns, to_rows, to_columns) AS step (r0, c0, r1, c1)
              OFFSET 0) AS step (across, down, north, south));
END $$;
