"""What users have put on a terrain's tables, and keep through a replace: views and rights."""

from collections.abc import Collection

from psycopg.sql import SQL, Composable, Identifier

from topostore.errors import ConflictError
from topostore.store.terrains import Connection

_VIEWS = """
SELECT v.oid, pg_describe_object('pg_class'::regclass, v.oid, 0),
       relkind = 'v' AND pg_has_role(relowner, 'USAGE')
FROM pg_depend JOIN pg_rewrite AS rule ON classid = 'pg_rewrite'::regclass AND rule.oid = objid
JOIN pg_class AS v ON v.oid = ev_class
WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (%s::oid[])
GROUP BY v.oid ORDER BY v.oid
"""
# A stand-in with the same columns that reads no table, and the view as it is.
_DEFINITIONS = """
SELECT format('CREATE OR REPLACE VIEW %%s AS SELECT %%s', v.oid::regclass,
              (SELECT string_agg(format('NULL::%%s %%s AS %%I', format_type(atttypid, atttypmod),
                                        'COLLATE ' || nullif(attcollation, 0)::regcollation,
                                        attname), ', ' ORDER BY attnum)
               FROM pg_attribute WHERE attrelid = v.oid)),
       format('CREATE OR REPLACE VIEW %%s %%s AS %%s', v.oid::regclass,
              'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(v.oid))
FROM pg_class AS v WHERE v.oid = ANY (%s::oid[])
"""
_GRANTS = """
SELECT format('GRANT %%s %%s ON %%s TO %%s %%s', privilege_type, part, oid::regclass,
              CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
              CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
FROM pg_class AS c,
     LATERAL (SELECT '', relacl UNION ALL
              SELECT format('(%%I)', attname), attacl FROM pg_attribute
              WHERE attrelid = c.oid AND NOT attisdropped) AS rights (part, acl),
     aclexplode(acl)
WHERE oid = ANY (%s::oid[]) AND grantee <> relowner
"""
_LIKE_PARENTS = """
SELECT topo._share(format('%%I.%%I', %s::text, name), format('topo.%%I', name))
FROM unnest(%s::text[]) AS name
"""


def refuse_fixed_views(connection: Connection, name: str, tables: Collection[int]) -> None:
    """Raise if a view on these tables could not be moved to their successors."""
    views = connection.execute(_VIEWS, [list(tables)])
    if fixed := [view for _, view, is_movable in views if not is_movable]:
        raise ConflictError(
            f"{name!r} is unchanged, because its layers are used by {', '.join(fixed)}. A replace "
            "can keep only plain views that this role owns. Drop that, or give another --name."
        )


def view_locks(connection: Connection, tables: Collection[int]) -> Composable:
    """What locks the views on these tables, and, unlike LOCK, nothing else that they read."""
    query = """SELECT format('ALTER VIEW %%s OWNER TO %%s;', oid::regclass, relowner::regrole)
               FROM pg_class WHERE oid = ANY (%s::oid[]) ORDER BY oid DESC"""
    found = connection.execute(query, [_movable_views(connection, tables)])
    return SQL("").join(SQL(statement) for (statement,) in found)


def detach_views(connection: Connection, tables: Collection[int]) -> list[Composable]:
    """Free tables, by oid, of their views. Returns what gives their successors views and rights."""
    movable = _movable_views(connection, tables)
    statements = [grant for (grant,) in connection.execute(_GRANTS, [list(tables)])]
    for stand_in, definition in connection.execute(_DEFINITIONS, [movable]).fetchall():
        connection.execute(stand_in)
        statements.append(definition)
    return list(map(SQL, statements))


def copy_parent_rights(connection: Connection, schema: str, tables: Collection[str]) -> None:
    """A layer gets the owner and the readers of its table in `topo`, whoever loaded it."""
    connection.execute(_LIKE_PARENTS, [schema, list(tables)])


def store_owner(connection: Connection) -> Identifier:
    query = "SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = 'topo.terrain'::regclass"
    return Identifier(next(connection.execute(query))[0])


def _movable_views(connection: Connection, tables: Collection[int]) -> list[int]:
    views = connection.execute(_VIEWS, [list(tables)])
    return [view for view, _, is_movable in views if is_movable]
