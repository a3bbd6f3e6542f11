ALTER TABLE topo.ridge ADD COLUMN touches_edge boolean;
COMMENT ON COLUMN topo.ridge.touches_edge IS
    'Whether its dispersal area reaches the edge of the data or a void, and so may really be larger; '
    'NULL in format 1.';
COMMENT ON COLUMN topo.ridge.endorheic_area IS
    'Of the depressions from whose spilling saddles it rises, the largest contributing area, m²; 0 if '
    'that is below the stored detail. Format 1 holds the area of the thalweg there instead.';
