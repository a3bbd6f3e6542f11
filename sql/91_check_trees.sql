CREATE OR REPLACE FUNCTION topo._check_grid(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'the height tiles hold every cell', abs(coalesce(sum(ST_Count(rast)), 0) - t.cell_count + (
        SELECT coalesce(sum(cell_count), 0) FROM topo.void WHERE terrain_id = t.id AND is_bridged))::bigint
    FROM topo.height_tile WHERE terrain_id = t.id
    UNION ALL
    SELECT 'every cell has a direction', abs(coalesce(sum(ST_Count(rast)), 0) - t.cell_count)::bigint
    FROM topo.direction_tile WHERE terrain_id = t.id
    UNION ALL
    SELECT 'the outline covers the cells', count(*) FROM topo.terrain
    WHERE id = t.id AND topo._differs(ST_Area(topo._to_cells(transform, geom)), cell_count)
$$;

CREATE OR REPLACE FUNCTION topo._check_thalwegs(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'links are numbered depth first', topo._misnumbered(t, 'thalweg', 'downstream_id')
    UNION ALL
    SELECT 'links run between their nodes', topo._detached(t, 'thalweg', 'thalweg_node')
    UNION ALL
    SELECT 'a link drains its catchment and its tributaries', count(*)
    FROM topo.thalweg AS link
    LEFT JOIN topo.catchment AS own ON own.terrain_id = t.id AND own.id = link.id
    LEFT JOIN (SELECT downstream_id, sum(drainage_area) AS area FROM topo.thalweg
               WHERE terrain_id = t.id GROUP BY downstream_id) AS above ON above.downstream_id = link.id
    WHERE link.terrain_id = t.id
      AND topo._differs(link.drainage_area, own.area + coalesce(above.area, 0))
    UNION ALL
    SELECT 'M and the order breaks hold the drainage area', count(*) FROM topo.thalweg
    WHERE terrain_id = t.id AND (topo._differs(ST_M(ST_EndPoint(geom)), drainage_area)
                                 OR topo._differs(order_breaks[1], drainage_area))
    UNION ALL
    SELECT 'catchments are valid and as large as their cells', count(*)
    FROM topo.catchment, ST_Area(topo._to_cells(t.transform, geom)) AS cells,
         (SELECT min(cell_area) AS smallest, max(cell_area) AS largest FROM topo.grid_row
          WHERE terrain_id = t.id) AS cell
    WHERE terrain_id = t.id AND (NOT ST_IsValid(geom)
          OR topo._differs(area, least(greatest(area, cells * smallest), cells * largest)))
    UNION ALL
    SELECT 'divides close round each catchment', topo._unclosed(t, 'topo.divide')
$$;

CREATE OR REPLACE FUNCTION topo._check_ridges(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'links are numbered depth first', topo._misnumbered(t, 'ridge', 'parent_id')
    UNION ALL
    SELECT 'links run between their nodes', topo._detached(t, 'ridge', 'ridge_node')
    UNION ALL
    SELECT 'the three areas grow toward the summit', count(*)
    FROM topo.ridge AS link
    JOIN (SELECT parent_id, sum(dispersal_area) AS dispersal, max(junction_area) AS junction,
                 max(endorheic_area) AS endorheic
          FROM topo.ridge WHERE terrain_id = t.id GROUP BY parent_id) AS below ON below.parent_id = link.id
    WHERE link.terrain_id = t.id
      AND (dispersal_area <= dispersal OR junction_area < junction OR endorheic_area < endorheic)
    UNION ALL
    SELECT 'M and the order breaks hold the dispersal area', count(*) FROM topo.ridge
    WHERE terrain_id = t.id AND (topo._differs(ST_M(ST_EndPoint(geom)), dispersal_area)
                                 OR topo._differs(order_breaks[1], dispersal_area))
    UNION ALL
    SELECT 'borders close round each dispersal area', topo._unclosed(t, $lines$(
        SELECT terrain_id, unnest(low_ids) AS low_id, unnest(high_ids) AS high_id,
               unnest(right_ids) AS right_id, (ST_Dump(geom)).geom
        FROM topo.dispersal_border)$lines$)
$$;

CREATE OR REPLACE FUNCTION topo._check_depressions(t topo.terrain)
RETURNS TABLE (invariant text, breaches bigint) LANGUAGE sql STABLE AS $$
    SELECT 'depressions are numbered depth first', topo._misnumbered(t, 'depression', 'parent_id')
    UNION ALL
    SELECT 'depth, area and volume agree', count(*) FROM topo.depression
    WHERE terrain_id = t.id AND (topo._differs(depth, spill_z - pit_z) OR is_leaf <> (id = last_id)
                                 OR volume NOT BETWEEN 0 AND area * depth * (1 + 1e-9))
    UNION ALL
    SELECT 'a depression holds its two children', count(*)
    FROM topo.depression AS parent
    JOIN (SELECT parent_id, count(*) AS children, sum(volume) AS held, sum(cell_count) AS cells,
                 max(spill_z) AS sill, min(pit_z) AS lowest, sum(contributing_area) AS contributing
          FROM topo.depression WHERE terrain_id = t.id GROUP BY parent_id) AS nested
      ON nested.parent_id = parent.id
    WHERE parent.terrain_id = t.id
      AND (children <> 2 OR volume < held * (1 - 1e-9) OR cell_count < cells OR spill_z < sill
           OR pit_z <> lowest OR topo._differs(contributing_area, contributing))
    UNION ALL
    SELECT 'a depression spills over its saddle into a leaf beyond', count(*)
    FROM topo.depression AS d
    LEFT JOIN topo.saddle AS s ON s.terrain_id = t.id AND s.id = d.saddle_id
    LEFT JOIN topo.depression AS target ON target.terrain_id = t.id AND target.id = d.spills_into_id
    WHERE d.terrain_id = t.id AND NOT d.is_sink
      AND (s.z = d.spill_z AND s.is_spilling
           AND CASE WHEN d.spills_into_id IS NULL THEN s.to_depression_id IS NULL
                    ELSE target.is_leaf AND target.id NOT BETWEEN d.id AND d.last_id
                         AND target.id IN (s.from_depression_id, s.to_depression_id) END) IS NOT TRUE
$$;
