CREATE OR REPLACE FUNCTION topo._check_mesh(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'elements are valid and hold their computation points', count(*) FROM topo.mesh_element
    WHERE terrain_id = t.id AND CASE WHEN ST_IsValid(geom, 0)
        THEN NOT ST_Intersects(geom, ST_SetSRID(ST_MakePoint(x, y), t.srid)) ELSE true END
    UNION ALL
    SELECT 'the elements have the area of the cells',
           topo._differs(sum(ST_Area(topo._to_cells(t.transform, geom))),
                         coalesce((t.options #>> '{mesh,clipped_cells}')::bigint, t.cell_count))::integer
    FROM topo.mesh_element WHERE terrain_id = t.id
    UNION ALL
    SELECT 'neighbours list each other', count(*) FROM (
        SELECT FROM topo.mesh_element, unnest(neighbours) AS other WHERE terrain_id = t.id
        GROUP BY least(id, other), greatest(id, other) HAVING count(*) <> 2) AS one_sided
$$;
