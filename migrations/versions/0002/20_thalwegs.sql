ALTER TABLE topo.thalweg ADD COLUMN may_be_larger boolean;
COMMENT ON COLUMN topo.thalweg.may_be_larger IS
    'Whether ground beyond the data may drain through it; NULL in format 1.';
COMMENT ON COLUMN topo.thalweg.touches_edge IS 'Whether its basin reaches the edge of the data, or a coast.';
