CREATE OR REPLACE FUNCTION topo.ridge_reaches(
    terrain text, min_area double precision DEFAULT NULL, measure text DEFAULT 'dispersal')
RETURNS TABLE (id integer, parent_id integer, strahler integer, dispersal_area double precision,
               junction_area double precision, endorheic_area double precision,
               length double precision, geom geometry, horton integer)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
#variable_conflict use_column
DECLARE
    t topo.terrain := topo._terrain(terrain, 'ridges');
    threshold double precision := topo._threshold(t, min_area);
    -- Only the dispersal area varies along a link; the other prunings keep links whole.
    cut_at double precision := CASE measure WHEN 'dispersal' THEN threshold ELSE 0 END;
BEGIN
    IF measure NOT IN ('dispersal', 'junction', 'endorheic') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('Unknown measure %L', measure),
            HINT = 'Use dispersal, junction or endorheic.';
    END IF;
    IF measure = 'endorheic' THEN
        PERFORM topo._require_format(t, 2, 'ridges by endorheic area');
    END IF;
    RETURN QUERY
    WITH kept AS NOT MATERIALIZED (
        SELECT * FROM topo.ridge
        WHERE terrain_id = t.id
          AND CASE measure WHEN 'dispersal' THEN dispersal_area WHEN 'junction' THEN junction_area
                           WHEN 'endorheic' THEN endorheic_area END >= threshold
    ), tree AS MATERIALIZED (
        SELECT tree.*
        FROM (SELECT array_agg(id) AS ids, array_agg(coalesce(parent_id, 0)) AS parent_ids
              FROM (SELECT id, parent_id FROM kept ORDER BY id) AS sorted) AS links,
             topo._reaches(ids, parent_ids) AS tree
    )
    SELECT r.id, r.parent_id, r.strahler, highest.dispersal_area, highest.junction_area, highest.endorheic_area,
           line.*, r.horton
    FROM (SELECT unnest(firsts), unnest(tops), firsts[unnest(parent_ranks)], unnest(strahlers), unnest(hortons)
          FROM tree) AS r (id, top_id, parent_id, strahler, horton),
         LATERAL (SELECT * FROM kept WHERE id = r.id OFFSET 0) AS highest,
         LATERAL (SELECT sum(part.length), ST_MakeLine(part.geom ORDER BY link.id DESC)
                  FROM kept AS link,
                       topo._pruned_link(t.id, t.transform, link.geom, link.length, cut_at) AS part
                  WHERE link.id BETWEEN r.id AND r.top_id) AS line;
END $$;
COMMENT ON FUNCTION topo.ridge_reaches IS 'The rows of topo.ridges, each with its Horton order.';

CREATE OR REPLACE FUNCTION topo.ridges(
    terrain text, min_area double precision DEFAULT NULL, measure text DEFAULT 'dispersal')
RETURNS TABLE (id integer, parent_id integer, strahler integer, dispersal_area double precision,
               junction_area double precision, endorheic_area double precision,
               length double precision, geom geometry)
LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT id, parent_id, strahler, dispersal_area, junction_area, endorheic_area, length, geom
    FROM topo.ridge_reaches(terrain, min_area, measure)
$$;
COMMENT ON FUNCTION topo.ridges IS
    'The ridge tree pruned at min_area m² of dispersal, junction or endorheic area; one row per reach.';

-- For the model, whose rows know their terrain only by id.
CREATE OR REPLACE FUNCTION topo._endorheic_breaks(terrain_id integer, breaks double precision[])
RETURNS double precision[] LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    PERFORM topo._require_format(t, 2, 'ridges by endorheic area')
    FROM topo.terrain AS t WHERE t.id = terrain_id;
    RETURN breaks;
END $$;

CREATE OR REPLACE FUNCTION topo.dispersal(terrain text, ridge_id bigint) RETURNS geometry
LANGUAGE plpgsql STABLE STRICT SET search_path FROM CURRENT SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    t topo.terrain := topo._terrain(terrain, 'ridges');
    link record;
BEGIN
    SELECT id, last_id INTO link FROM topo.ridge WHERE terrain_id = t.id AND id = ridge_id;
    IF NOT FOUND THEN
        PERFORM topo._unknown_id(t, 'ridge', ridge_id);
    END IF;
    RETURN topo._area_on_right(ARRAY(
        SELECT CASE WHEN right_id BETWEEN link.id AND link.last_id THEN line ELSE ST_Reverse(line) END
        FROM topo.dispersal_border, LATERAL (
            SELECT right_id, ST_GeometryN(geom, part::integer) AS line
            FROM unnest(low_ids, high_ids, right_ids) WITH ORDINALITY AS _ (low_id, high_id, right_id, part)
            WHERE topo._bounds(low_id, high_id, link.id, link.last_id)) AS border
        WHERE terrain_id = t.id AND topo._bounds(
            box(point(min_low_id, min_high_id), point(max_low_id, max_high_id)), link.id, link.last_id)));
END $$;
COMMENT ON FUNCTION topo.dispersal IS 'The area that a ridge link sheds onto; MultiPolygon.';
