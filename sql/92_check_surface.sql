-- Dales or hills that are invalid or not as large as their polygons, and 1 if they miss the total.
CREATE OR REPLACE FUNCTION topo._untiled(t topo.terrain, face_table text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    breaches bigint;
    -- What a cell covers in the units of the CRS.
    unit double precision := abs(t.transform[1] * t.transform[5] - t.transform[2] * t.transform[4]);
BEGIN
    EXECUTE format($query$
        SELECT count(*) FILTER (WHERE NOT is_valid OR topo._differs(
                   area + smallest, least(greatest(area, cells * smallest), cells * largest) + smallest))
               + (topo._differs(sum(area), ($1).area) OR topo._differs(sum(cells), ($1).cell_count))::integer
        FROM (SELECT area, ST_Area(geom) / $2 AS cells, ST_IsValid(geom) AS is_valid
              FROM topo.%I WHERE terrain_id = ($1).id OFFSET 0) AS face,
             (SELECT min(cell_area) AS smallest, max(cell_area) AS largest FROM topo.grid_row
              WHERE terrain_id = ($1).id) AS cell
    $query$, face_table) INTO breaches USING t, unit;
    RETURN breaches;
END $$;

CREATE OR REPLACE FUNCTION topo._check_surface_1_ends(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'pits + peaks − saddles is 2 for each island',
           abs(count(*) FILTER (WHERE kind IN ('pit', 'outside', 'peak')) - coalesce(sum(multiplicity), 0)
               - 2 * (SELECT count(DISTINCT ring) FROM topo.surface_shore
                      WHERE terrain_id = t.id AND NOT is_hole))
    FROM topo.surface_node WHERE terrain_id = t.id
    UNION ALL
    -- The outside and a wall are whole shores, so a line may reach them anywhere.
    (WITH node AS NOT MATERIALIZED (
         SELECT id, kind = 'outside' AS is_outside, is_wall, geom::point AS place
         FROM topo.surface_node WHERE terrain_id = t.id OFFSET 0)
     SELECT 'lines run between their nodes', count(*)
     FROM (SELECT from_node_id, to_node_id, ST_StartPoint(geom)::point, ST_EndPoint(geom)::point
           FROM topo.surface_thalweg WHERE terrain_id = t.id
           UNION ALL
           SELECT from_node_id, to_node_id, ST_StartPoint(geom)::point, ST_EndPoint(geom)::point
           FROM topo.surface_ridge WHERE terrain_id = t.id OFFSET 0) AS line (from_id, to_id, first, last)
     LEFT JOIN node AS a ON a.id = from_id LEFT JOIN node AS b ON b.id = to_id
     WHERE ((a.is_outside OR first <-> a.place = 0)
            AND (b.is_outside OR b.is_wall OR last <-> b.place = 0)) IS NOT TRUE)
$$;

CREATE OR REPLACE FUNCTION topo._check_surface_2_ridges(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    (WITH start AS NOT MATERIALIZED (
         SELECT unnest(ARRAY[from_node_id, to_node_id]) AS id, 1 AS due
         FROM topo.surface_thalweg WHERE terrain_id = t.id
         UNION ALL
         SELECT id, 1 FROM topo.surface_node WHERE terrain_id = t.id AND kind = 'junction'
         UNION ALL
         SELECT from_node_id, -1 FROM topo.surface_ridge WHERE terrain_id = t.id)
     SELECT 'a ridge starts at each end of a thalweg and at each junction',
            CASE WHEN sum(due * topo._weight(id)) <> 0
                 THEN (SELECT count(*) FROM (SELECT FROM start GROUP BY id HAVING sum(due) <> 0) AS uneven)
                 ELSE 0 END
     FROM start)
    UNION ALL
    -- A walk round a dale leaves each node as often as it reaches it.
    (WITH ridge AS NOT MATERIALIZED (
         SELECT left_dale_id, right_dale_id, hashint4(from_node_id)::bigint - hashint4(to_node_id) AS gap
         FROM topo.surface_ridge WHERE terrain_id = t.id)
     SELECT 'ridges close round each dale',
            CASE WHEN sum(gap * (topo._weight(left_dale_id) - topo._weight(right_dale_id))) <> 0
                 THEN (SELECT count(*) FROM (
                           SELECT FROM ridge, LATERAL (VALUES (left_dale_id, gap), (right_dale_id, -gap)) AS side (id, gap)
                           GROUP BY side.id HAVING sum(side.gap) <> 0) AS open)
                 ELSE 0 END
     FROM ridge)
    UNION ALL
    SELECT 'each hill has one peak', count(*)
    FROM (SELECT peak_node_id AS id, count(*) AS hills FROM topo.hill WHERE terrain_id = t.id
          GROUP BY peak_node_id) AS top
    FULL JOIN (SELECT id FROM topo.surface_node WHERE terrain_id = t.id AND kind = 'peak') AS peak USING (id)
    WHERE peak.id IS NULL OR hills IS DISTINCT FROM 1
    UNION ALL
    SELECT 'a ridge climbs to the peak of its hill', count(*)
    FROM topo.surface_ridge AS ridge
    JOIN topo.hill ON hill.terrain_id = t.id AND hill.peak_node_id = ridge.to_node_id
    WHERE ridge.terrain_id = t.id AND ridge.hill_id <> hill.id
$$;

CREATE OR REPLACE FUNCTION topo._check_surface_3_faces(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'dales are valid and tile the data', topo._untiled(t, 'dale')
    UNION ALL
    SELECT 'hills are valid and tile the data', topo._untiled(t, 'hill')
$$;

CREATE OR REPLACE FUNCTION topo._check_surface_4_flow(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'thalwegs are numbered depth first', topo._misnumbered(t, 'surface_thalweg', 'downstream_id')
    UNION ALL
    SELECT unnest(ARRAY['the flow has no cycle', 'a thalweg drains its dale and its share from above']),
           unnest(ARRAY[count(*) FILTER (WHERE link.flow_rank >= above.flow_rank),
                        count(*) FILTER (WHERE topo._differs(
                            link.accumulation, dale.area + link.share * coalesce(above.area, 0)))])
    FROM topo.surface_thalweg AS link
    LEFT JOIN topo.dale ON dale.terrain_id = t.id AND dale.id = link.id
    LEFT JOIN (SELECT downstream_id, min(flow_rank) AS flow_rank, sum(accumulation) AS area
               FROM topo.surface_thalweg WHERE terrain_id = t.id GROUP BY downstream_id) AS above
           ON above.downstream_id = coalesce(link.branch_of_id, link.id)
    WHERE link.terrain_id = t.id
    UNION ALL
    SELECT 'what leaves or sinks is the whole area', topo._differs(sum(accumulation), t.area)::integer
    FROM topo.surface_thalweg WHERE terrain_id = t.id AND downstream_id IS NULL
    UNION ALL
    SELECT 'water climbs only out of a puddle, and no higher than its spill', count(*)
    FROM (SELECT from_node_id, ST_Z(ST_EndPoint(geom)) AS last_z FROM topo.surface_thalweg
          WHERE terrain_id = t.id OFFSET 0) AS link
    JOIN topo.surface_node AS node ON node.terrain_id = t.id AND node.id = link.from_node_id
    LEFT JOIN topo.puddle ON puddle.terrain_id = t.id AND puddle.id = node.puddle_id
    WHERE last_z > coalesce(puddle.spill_z, node.z)
$$;
