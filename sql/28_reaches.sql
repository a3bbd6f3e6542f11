-- The network with what routing models ask of each reach.

-- From arrays in order of rank, in which a root's parent is 0: what is handed up and down the tree.
CREATE OR REPLACE FUNCTION topo._along_reaches(
    reach_parents integer[], reach_lengths double precision[], reach_highest double precision[],
    reach_ends double precision[], reach_areas double precision[])
RETURNS TABLE (area double precision, z_up double precision, z_down double precision, stem_rank integer,
               distance double precision, upstream_length double precision)
LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    parents integer[] := reach_parents;
    lengths double precision[] := reach_lengths;
    drained double precision[] := reach_areas;
    areas double precision[] := reach_areas;
    ups double precision[] := reach_highest;
    downs double precision[] := reach_ends;
    upstream double precision[] := reach_lengths;
    distances double precision[];
    stems integer[];
    parent integer;
BEGIN
    FOR rank IN 1 .. cardinality(parents) LOOP
        parent := parents[rank];
        downs[rank] := coalesce(ups[parent], downs[rank]);
        ups[rank] := greatest(ups[rank], downs[rank]);
        distances[rank] := coalesce(distances[parent] + lengths[parent], 0);
        -- The larger branch is numbered first.
        stems[rank] := CASE WHEN parent > 0 AND parent = rank - 1 THEN stems[parent] ELSE rank END;
    END LOOP;
    FOR rank IN REVERSE cardinality(parents) .. 1 LOOP
        parent := parents[rank];
        CONTINUE WHEN parent = 0;
        upstream[parent] := upstream[parent] + upstream[rank];
        areas[parent] := areas[parent] - drained[rank];
    END LOOP;
    RETURN QUERY SELECT * FROM unnest(areas, ups, downs, stems, distances, upstream);
END $$;

CREATE OR REPLACE FUNCTION topo.reaches(terrain text, min_area double precision DEFAULT NULL)
RETURNS TABLE (id integer, downstream_id integer, strahler integer, horton integer, shreve integer,
               drainage_area double precision, length double precision, geom geometry,
               area double precision, z_up double precision, z_down double precision,
               slope double precision, main_stem_id integer, distance_to_outlet double precision,
               upstream_length double precision, sequence integer)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET jit = off AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH reach AS MATERIALIZED (
        SELECT *, row_number() OVER (ORDER BY id)::integer AS rank FROM topo.thalwegs(terrain, min_area)
    ), sorted AS MATERIALIZED (
        SELECT array_agg(id ORDER BY id) AS ids FROM reach
    ), along AS MATERIALIZED (
        SELECT along.*
        FROM (SELECT array_agg(coalesce(width_bucket(downstream_id, (SELECT ids FROM sorted)), 0) ORDER BY rank),
                     array_agg(length ORDER BY rank), array_agg(ST_ZMax(geom) ORDER BY rank),
                     array_agg(ST_Z(ST_EndPoint(geom)) ORDER BY rank), array_agg(drainage_area ORDER BY rank)
              FROM reach) AS arrays (parents, lengths, highest, ends, areas),
             topo._along_reaches(parents, lengths, highest, ends, areas) WITH ORDINALITY AS along
    )
    SELECT id, downstream_id, strahler, horton, shreve, drainage_area, length, geom, area, z_up, z_down,
           (z_up - z_down) / length, (SELECT ids FROM sorted)[stem_rank], distance, upstream_length, rank
    FROM reach JOIN along ON ordinality = rank ORDER BY rank;
END $$;
COMMENT ON FUNCTION topo.reaches IS
    'The rows of topo.thalwegs with their own area, filled heights, slope, main stem and place in the network.';
