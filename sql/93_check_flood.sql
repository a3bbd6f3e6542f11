CREATE OR REPLACE FUNCTION topo._check_flood(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'a lake fits its depression', count(*)
    FROM topo.flood_lake AS lake
    LEFT JOIN topo.depression AS d ON d.terrain_id = t.id AND d.id = lake.depression_id
    WHERE lake.terrain_id = t.id
      AND (level BETWEEN pit_z AND spill_z AND NOT topo._differs(lake.depth, level - pit_z)
           AND CASE WHEN is_full THEN level = spill_z AND lake.volume = d.volume
                    ELSE lake.volume <= d.volume * (1 + 1e-9) END) IS NOT TRUE
    UNION ALL
    SELECT 'only full lakes spill', count(*) FROM topo.flood_lake
    WHERE terrain_id = t.id AND (spill_volume < 0 OR spill_volume > 0 AND NOT is_full)
    UNION ALL
    SELECT 'lakes are valid', count(*) FROM topo.flood_lake
    WHERE terrain_id = t.id AND NOT ST_IsValid(geom, 0)
    UNION ALL
    SELECT 'the lakes hold no more than the runoff', count(*) FROM (
        SELECT FROM topo.flood_lake WHERE terrain_id = t.id
        HAVING sum(volume) > t.area * (t.options #>> '{flood,runoff}')::float8 * (1 + 1e-9)) AS over
$$;
