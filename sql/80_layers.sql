-- What GIS clients see of a terrain, and how much of it fits on a map.

CREATE OR REPLACE FUNCTION topo._partitions(t topo.terrain)
RETURNS TABLE (name text, relation regclass) LANGUAGE sql STABLE AS $$
    SELECT name, relation
    FROM jsonb_object_keys(t.row_counts) AS name,
         to_regclass(format('%I.%I', t.layer_schema, name)) AS relation
    WHERE relation IS NOT NULL
$$;

-- A saved layer is known by its comment, which names the function that made it.
CREATE OR REPLACE FUNCTION topo._saved_layers()
RETURNS TABLE (schema text, name text, relation regclass, kind text) LANGUAGE sql STABLE AS $$
    SELECT nspname::text, relname::text, c.oid::regclass, substring(description FROM 'topo\.(\w+)')
    FROM pg_description JOIN pg_class c ON c.oid = objoid
    JOIN pg_namespace n ON n.oid = relnamespace
    WHERE classoid = 'pg_class'::regclass AND objsubid = 0 AND relkind = 'r'
      AND description LIKE 'Saved from topo.%'
$$;

-- A table's entry in topostore/tables/catalogue.py, which describes the fields.
CREATE OR REPLACE FUNCTION topo._entry_of(
    table_name text, OUT kind text, OUT symbols jsonb, OUT shown text, OUT internal boolean,
    OUT measure text, OUT side_mm double precision, OUT is_tree boolean)
LANGUAGE sql IMMUTABLE AS $$
    SELECT entry ->> 'kind', entry -> 'symbols', entry ->> 'shown', (entry -> 'internal')::boolean,
           entry #>> '{measure,column}', (entry #>> '{measure,side_mm}')::double precision,
           entry @> '{"measure": {"is_tree": true}}'
    FROM jsonb_extract_path(topo._catalogue(), table_name) AS entry
$$;

-- The table whose rows a function gives at a threshold.
CREATE OR REPLACE FUNCTION topo._pruned_table(function text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT key FROM jsonb_each(topo._catalogue()) WHERE value ->> 'pruned_as' = function
$$;

-- Trees are numbered largest first, so no scan is needed. Depressions go by volume, which is near.
CREATE OR REPLACE FUNCTION topo._largest(t topo.terrain, table_name text)
RETURNS double precision LANGUAGE plpgsql STABLE AS $$
DECLARE
    area double precision;
BEGIN
    EXECUTE format('SELECT %I FROM topo.%I WHERE terrain_id = %s AND id = 1',
                   (topo._entry_of(table_name)).measure, table_name, t.id) INTO area;
    RETURN coalesce(area, 0);
END $$;

-- The rectangle of the grid, in the terrain's CRS.
CREATE OR REPLACE FUNCTION topo._frame(t topo.terrain) RETURNS geometry LANGUAGE sql IMMUTABLE AS $$
    SELECT ST_Affine(ST_MakeEnvelope(0, 0, t.width, t.height, t.srid),
                     t.transform[1], t.transform[2], t.transform[4], t.transform[5],
                     t.transform[3], t.transform[6])
$$;
