-- Where hills and dales overlap. The overlays are made in cells, where every vertex and crossing
-- lies on a half cell, so that they are exact in any CRS.

CREATE OR REPLACE FUNCTION topo._to_half_cells(transform double precision[], geom geometry)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT ST_SnapToGrid(topo._to_cells(transform, ST_Force2D(geom)), 0.5)
$$;

-- The polygons of a geometry in cells, as a MultiPolygon in the terrain's CRS.
CREATE OR REPLACE FUNCTION topo._surface_polygons(transform double precision[], cells geometry)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT ST_ForcePolygonCW(ST_Multi(ST_Affine(ST_CollectionExtract(cells, 3),
        transform[1], transform[2], transform[4], transform[5], transform[3], transform[6])))
$$;

-- For each half row's top from the north: the m² of one column above it, and the integral of that.
-- Both are NULL where all cells are of one size.
CREATE OR REPLACE FUNCTION topo._column_areas(
    t topo.terrain, OUT cell_area double precision, OUT above double precision[], OUT swept double precision[])
LANGUAGE sql STABLE AS $$
    SELECT min(cell_area),
           CASE WHEN min(cell_area) < max(cell_area) THEN 0::float8 || array_agg(above ORDER BY place) END,
           CASE WHEN min(cell_area) < max(cell_area) THEN 0::float8 || array_agg(swept ORDER BY place) END
    FROM (SELECT *, sum(above / 2 - cell_area / 8) OVER (ORDER BY place) AS swept
          FROM (SELECT 2 * id + half AS place, cell_area, sum(cell_area / 2) OVER (ORDER BY id, half) AS above
                FROM topo.grid_row, generate_series(0, 1) AS half WHERE terrain_id = t.id) AS half_row
         ) AS summed
$$;

-- The m² of polygons on half cells, by Green's theorem, from the values of _column_areas.
CREATE OR REPLACE FUNCTION topo._half_cell_area(
    cells geometry, cell_area double precision, above double precision[], swept double precision[])
RETURNS double precision LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF above IS NULL THEN
        RETURN ST_Area(cells) * cell_area;
    END IF;
    RETURN (SELECT coalesce(sum(across * CASE WHEN a = b THEN above[a]
                                              ELSE 2 * (swept[b] - swept[a]) / (b - a) END), 0)
            FROM (SELECT (2 * ST_Y(ST_StartPoint(geom)))::integer + 1 AS a,
                         (2 * ST_Y(ST_EndPoint(geom)))::integer + 1 AS b,
                         ST_X(ST_EndPoint(geom)) - ST_X(ST_StartPoint(geom)) AS across
                  FROM ST_DumpSegments(ST_ForcePolygonCW(ST_CollectionExtract(cells, 3)))) AS step);
END $$;

CREATE OR REPLACE FUNCTION topo.morse_smale_cells(terrain text)
RETURNS TABLE (id integer, peak_node_id integer, pit_node_id integer, area double precision, geom geometry)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'surface');
    sizes record := topo._column_areas(t);
BEGIN
    RETURN QUERY
    WITH pit AS MATERIALIZED (
        SELECT id, topo._to_half_cells(t.transform, geom) AS cells FROM topo.morse_smale(terrain)
    ), peak AS MATERIALIZED (
        SELECT id, peak_node_id, topo._to_half_cells(t.transform, geom) AS cells
        FROM topo.hill WHERE terrain_id = t.id
    ), cell AS MATERIALIZED (
        -- A dale lies in the hills on the two sides of its thalweg.
        SELECT peak.peak_node_id, pit.id AS pit_node_id, ST_Intersection(peak.cells, pit.cells) AS cells
        FROM (SELECT DISTINCT pit_node_id, unnest(ARRAY[left_hill_id, right_hill_id]) AS hill_id
              FROM topo.surface_thalweg WHERE terrain_id = t.id) AS pair
        JOIN pit ON pit.id = pair.pit_node_id JOIN peak ON peak.id = pair.hill_id
    )
    SELECT row_number() OVER (ORDER BY pit_node_id, peak_node_id)::integer, peak_node_id, pit_node_id,
           topo._half_cell_area(cells, sizes.cell_area, sizes.above, sizes.swept),
           topo._surface_polygons(t.transform, cells)
    FROM cell WHERE ST_Area(cells) > 0 ORDER BY pit_node_id, peak_node_id;
END $$;
COMMENT ON FUNCTION topo.morse_smale_cells IS
    'The Morse–Smale cells: the ground that rises to one peak and descends to one pit, or to the outside.';

-- The part of a dale on the left of a thalweg that has one hill on both sides, all in cells. The
-- thalweg and the dale's dangling ridges cut it, and each piece takes the side that is nearest.
CREATE OR REPLACE FUNCTION topo._left_of_dangling(dale geometry, thalweg geometry, ridges geometry)
RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    WITH bank AS MATERIALIZED (
        SELECT * FROM (
            SELECT turn > 0 AS is_left,
                   ST_Translate(ST_Centroid(geom), turn * (ST_Y(b) - ST_Y(a)), turn * (ST_X(a) - ST_X(b))) AS point
            FROM ST_DumpSegments(thalweg), ST_StartPoint(geom) AS a, ST_EndPoint(geom) AS b,
                 unnest(ARRAY[0.125, -0.125]::float8[]) AS turn) AS beside
        WHERE ST_Intersects(dale, point)
    )
    SELECT coalesce(ST_Union(geom), ST_SetSRID('POLYGON EMPTY'::geometry, ST_SRID(dale)))
    FROM ST_Dump(ST_Polygonize(ARRAY[ST_UnaryUnion(ST_Collect(ARRAY[ST_Boundary(dale), thalweg, ridges]))]))
    WHERE ST_Intersects(dale, ST_PointOnSurface(geom))
      AND (SELECT is_left FROM bank ORDER BY ST_Distance(geom, point), is_left LIMIT 1)
$$;

CREATE OR REPLACE FUNCTION topo.dale_slopes(terrain text, surface_thalweg_id bigint)
RETURNS TABLE (side text, area double precision, geom geometry)
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'surface');
    sizes record := topo._column_areas(t);
    link topo.surface_thalweg;
    whole geometry;
    on_left geometry;
BEGIN
    SELECT * INTO link FROM topo.surface_thalweg WHERE terrain_id = t.id AND id = surface_thalweg_id;
    IF NOT FOUND THEN
        PERFORM topo._unknown_id(t, 'surface_thalweg', surface_thalweg_id);
    END IF;
    SELECT topo._to_half_cells(t.transform, geom) INTO whole
    FROM topo.dale WHERE terrain_id = t.id AND id = link.id;
    IF ST_IsEmpty(whole) THEN
        on_left := whole;
    ELSIF link.left_hill_id <> link.right_hill_id THEN
        SELECT ST_CollectionExtract(ST_Intersection(whole, topo._to_half_cells(t.transform, geom)), 3)
        INTO on_left FROM topo.hill WHERE terrain_id = t.id AND id = link.left_hill_id;
    ELSE
        SELECT topo._left_of_dangling(whole, topo._to_half_cells(t.transform, link.geom),
                                      topo._to_half_cells(t.transform, ST_Collect(geom)))
        INTO on_left FROM topo.surface_ridge
        WHERE terrain_id = t.id AND left_dale_id = link.id AND right_dale_id = link.id;
    END IF;
    RETURN QUERY
    SELECT slope.side, topo._half_cell_area(cells, sizes.cell_area, sizes.above, sizes.swept),
           topo._surface_polygons(t.transform, cells)
    FROM (VALUES ('left', on_left), ('right', ST_Difference(whole, on_left))) AS slope (side, cells);
END $$;
COMMENT ON FUNCTION topo.dale_slopes IS
    'The two parts of a surface thalweg''s dale, left and right as seen downstream. Either may be empty.';
