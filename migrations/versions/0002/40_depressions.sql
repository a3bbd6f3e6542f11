COMMENT ON COLUMN topo.depression.is_sink IS
    'Whether it is the outermost around a marked sink, and so keeps its water.';
