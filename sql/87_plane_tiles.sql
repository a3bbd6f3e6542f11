-- For the map in a browser, a terrain that Web Mercator cannot hold lies flat at its origin.

-- {x, y, metres per unit of x, and of y}: the arguments of ST_TransScale that lay it there. NULL for
-- a terrain that is shown in its place on the Earth.
CREATE OR REPLACE FUNCTION topo._plane(t topo.terrain) RETURNS double precision[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY[-ST_X(middle), -ST_Y(middle),
                 t.cell_width / sqrt(t.transform[1] ^ 2 + t.transform[4] ^ 2),
                 t.cell_height / sqrt(t.transform[2] ^ 2 + t.transform[5] ^ 2)]
    FROM topo._frame(t) AS frame, ST_Centroid(frame) AS middle, topo._degree_box(t) AS box
    WHERE (box @ ST_MakeEnvelope(-180, -85, 180, 85, 4326)
           AND frame && topo._transformed(ST_Centroid(box), t.srid)) IS NOT TRUE
$$;

-- As topo.tile, for a terrain that has a plane.
CREATE OR REPLACE FUNCTION topo._plane_tile(
    z integer, x integer, y integer, terrain text, layers text, min_area double precision)
RETURNS bytea LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain);
    plane double precision[] := topo._plane(t);
    bounds geometry := topo._tile_bounds(z, x, y);
    side double precision := ST_XMax(bounds) - ST_XMin(bounds);
    within geometry := ST_Affine(ST_SetSRID(ST_Expand(bounds, side / 64), t.srid),
                                 1 / plane[3], 0, 0, 1 / plane[4], -plane[1], -plane[2]);
BEGIN
    PERFORM topo._threshold(t, min_area);
    RETURN (
        SELECT coalesce(string_agg(encoded.layer, '' ORDER BY name), '')
        FROM unnest(topo._tile_layers(layers)) AS name, LATERAL (
            SELECT ST_AsMVT(feature, name, 4096, 'geom', 'feature_id') FROM (
                SELECT id AS feature_id, properties, ST_AsMVTGeom(
                    ST_TransScale(ST_Force2D(geom), plane[1], plane[2], plane[3], plane[4]), bounds, 4096, 64) AS geom
                FROM topo._tile_rows(t, name, within, side / 135, min_area)
            ) AS feature WHERE geom IS NOT NULL) AS encoded (layer));
END $$;
