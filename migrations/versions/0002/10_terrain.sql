ALTER TABLE topo.terrain ADD COLUMN format integer NOT NULL DEFAULT 1;
COMMENT ON COLUMN topo.terrain.format IS
    'The format in which it was extracted. topostore reload brings an older one up to date.';
COMMENT ON COLUMN topo.terrain.area IS 'Of the cells with data and of bridged voids, m².';
COMMENT ON COLUMN topo.terrain.cell_count IS 'Cells with data, and those of bridged voids.';

ALTER TABLE topo.culvert ADD COLUMN drainage_area double precision, ADD COLUMN line integer;
COMMENT ON COLUMN topo.culvert.drainage_area IS 'What drains through it, m²; NULL in format 1.';
COMMENT ON COLUMN topo.culvert.line IS 'Its place among the features given, from 1; NULL if first loaded in format 1.';
