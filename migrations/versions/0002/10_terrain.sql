ALTER TABLE topo.terrain ADD COLUMN format integer NOT NULL DEFAULT 1;
COMMENT ON COLUMN topo.terrain.format IS
    'The format in which it was extracted. topostore reload brings an older one up to date.';
