-- Depressions are stored largest first, so this tiny index finds those that show on a small map.
CREATE INDEX ON topo.depression USING brin (area) WITH (pages_per_range = 4);
