"""Installing the `topo` schema and keeping it up to date.

Tables change by the Alembic revisions in migrations/. Functions are the files in sql/ and the
catalogue of tables, applied again whenever they differ from what the database has.
"""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, text
from sqlalchemy.exc import DBAPIError

from topostore.errors import ServerError
from topostore.server.binaries import version_numbers
from topostore.store.connection import translated_errors
from topostore.store.sessions import has_pooler
from topostore.tables.catalogue import catalogue_json

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries both folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "migrations").is_dir() else _PACKAGE.parent
MIGRATIONS = _ROOT / "migrations"
FUNCTIONS = _ROOT / "sql"

OLDEST_POSTGIS = (3, 2)  # for ST_DumpSegments
# Their geometry_columns ignores CHECK constraints (PostGIS tickets 5829 and 5978).
_BLIND_POSTGIS = ("3.5.3", "3.6.0")
_UPGRADE_LOCK = int.from_bytes(b"topostor")

_BOOKKEEPING = """
CREATE TABLE topo._functions (digest text NOT NULL, topostore_version text NOT NULL);
COMMENT ON TABLE topo._functions IS 'Which edition of the SQL functions is installed. One row.';
COMMENT ON COLUMN topo._functions.digest IS 'SHA-256 of their source files.';
COMMENT ON COLUMN topo._functions.topostore_version IS 'The release that installed them.';
COMMENT ON TABLE topo._migration IS 'Which migration the tables have reached. One row.';
COMMENT ON COLUMN topo._migration.version_num IS 'The Alembic revision.';
GRANT SELECT ON topo._functions, topo._migration TO PUBLIC;
"""

_NO_TIMEOUTS = """
SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN
    ('statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout')
"""

_POSTGIS_VERSION = "SELECT extversion FROM pg_extension WHERE extname = 'postgis'"

# PostGIS itself comes first, since the others are built on it.
_POSTGIS_EXTENSIONS = """
SELECT name, installed_version, default_version FROM pg_available_extensions
WHERE starts_with(name, 'postgis') AND installed_version IS NOT NULL ORDER BY name
"""

_MAY_UPGRADE = """
SELECT pg_has_role(relowner, 'USAGE') AND NOT current_setting('transaction_read_only')::boolean
FROM pg_class WHERE oid = 'topo._functions'::regclass
"""

# So that a release may remove a private function, or change its arguments or result.
_DROP_UNUSED_PRIVATE_FUNCTIONS = """
SELECT 'DROP ROUTINE ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc
WHERE pronamespace = 'topo'::regnamespace AND starts_with(proname, '_')
  AND NOT EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_proc'::regclass
                  AND refobjid = pg_proc.oid)
"""

_CATALOGUE = """
CREATE OR REPLACE FUNCTION topo._catalogue() RETURNS jsonb LANGUAGE sql IMMUTABLE
AS $$ SELECT $json${}$json$::jsonb $$
"""

_DESCRIPTION = """
SELECT current_database() AS database, current_user AS user,
       current_setting('server_version') AS postgresql,
       (SELECT extversion FROM pg_extension WHERE extname = 'postgis') AS postgis,
       pg_size_pretty(pg_database_size(current_database())) AS size
"""


@dataclass(frozen=True)
class Installed:
    """What a database says of its own schema."""

    revision: str
    digest: str
    topostore_version: str


def ensure_schema(engine: Engine) -> None:
    """Install or upgrade the schema unless it is current, which one read-only query shows."""
    with translated_errors(), engine.connect() as connection:
        current = _is_current(_installed_schema(connection))
    if not current:
        upgrade(engine, force=False)


def upgrade(engine: Engine, force: bool = True) -> None:
    """Bring extensions, tables and functions up to date, in one transaction.

    With `force`, functions that seem current are applied again, which mends edited ones.
    """
    # Each statement must see what a rival committed while this one waited for the lock.
    engine = engine.execution_options(isolation_level="READ COMMITTED")
    with translated_errors(), engine.begin() as connection:
        connection.execute(text(_NO_TIMEOUTS))
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _UPGRADE_LOCK})
        installed = _installed_schema(connection) if _has_table(connection, "_functions") else None
        if _is_current(installed) and (not force or _is_from_newer_release(installed)):
            return
        if installed and not connection.scalar(text(_MAY_UPGRADE)):
            raise ServerError(
                "The schema needs an upgrade, which this connection may not make. "
                "Run `topostore db upgrade` as the role that owns the topo tables."
            )
        _create_schema(connection)
        _install_postgis(connection)
        _migrate(connection)
        if installed is None:
            run_script(connection, _BOOKKEEPING)
        _apply_functions(connection)


def update_postgis(engine: Engine) -> list[str]:
    """Bring PostGIS's extensions up to the version on the server's disk. Returns what to report."""
    with translated_errors(), engine.begin() as connection:
        connection.execute(text(_NO_TIMEOUTS))
        behind = [
            (connection.dialect.identifier_preparer.quote(name), old, new)
            for name, old, new in connection.execute(text(_POSTGIS_EXTENSIONS))
            if version_numbers(old) < version_numbers(new)
        ]
        script = " ".join(f"ALTER EXTENSION {name} UPDATE;" for name, _, _ in behind)
        try:
            if behind:
                run_script(connection, script)
        except DBAPIError as error:
            connection.rollback()
            reason = str(error.orig).partition("\n")[0]
            return [f"PostGIS was not updated: {reason}. Ask a superuser to run: {script}"]
    return [f"Updated the extension {name} from {old} to {new}." for name, old, new in behind]


def postgis_warning(engine: Engine) -> str | None:
    """What GIS users must know of the database's PostGIS, if anything."""
    with translated_errors(), engine.connect() as connection:
        version = connection.scalar(text(_POSTGIS_VERSION))
    if version not in _BLIND_POSTGIS:
        return None
    return (
        f"PostGIS {version} shows GIS clients a terrain's layers with no CRS or type. Install a "
        "later one and run `topostore db upgrade`. Until then, use saved layers or an export."
    )


def describe_database(engine: Engine) -> dict[str, Any]:
    """Where a database is, its versions and its size. Holds no password."""
    with translated_errors(), engine.connect() as connection:
        facts = dict(connection.execute(text(_DESCRIPTION)).mappings().one())
        installed = _installed_schema(connection)
    address = {"host": engine.url.host, "port": engine.url.port}
    schema = {"schema": installed.revision if installed else None}
    pooler = {"pooler": has_pooler(engine) or None}
    return address | facts | schema | pooler | {"warning": postgis_warning(engine)}


def _installed_schema(connection: Connection) -> Installed | None:
    """None, with the transaction rolled back, if topostore has never used this database."""
    query = "SELECT version_num, digest, topostore_version FROM topo._migration, topo._functions"
    try:
        row = connection.execute(text(query)).first()
    except DBAPIError as error:
        if _sqlstate(error) != "42P01":  # undefined_table
            raise
        connection.rollback()
        return None
    return Installed(*row) if row else None


def run_script(connection: Connection, script: str) -> None:
    """Run several statements as written: `%` and `:` are no placeholders here."""
    connection.exec_driver_sql(script, execution_options={"no_parameters": True})


def run_folder(connection: Connection, folder: Path) -> None:
    """Run a folder's SQL files in the order of their names."""
    for path in sorted(folder.glob("*.sql")):
        try:
            run_script(connection, path.read_text(encoding="utf-8"))
        except DBAPIError as error:
            error.statement = f"the file {path.name}"
            raise


def latest_revision() -> str:
    return max(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


@cache
def _functions_digest() -> str:
    sources = (path.read_text(encoding="utf-8") for path in sorted(FUNCTIONS.glob("*.sql")))
    return hashlib.sha256("\0".join([catalogue_json(), *sources]).encode()).hexdigest()


def _own_version() -> str:
    from importlib.metadata import version

    return version("topostore")


def _is_current(installed: Installed | None) -> bool:
    if installed is None or installed.revision < latest_revision():
        return False
    if installed.revision > latest_revision():
        raise ServerError(
            f"The database has a newer schema (revision {installed.revision}, from topostore "
            f"{installed.topostore_version}) than this topostore knows ({latest_revision()}). "
            "Upgrade topostore. Nothing was changed."
        )
    return installed.digest == _functions_digest() or _is_from_newer_release(installed)


def _is_from_newer_release(installed: Installed | None) -> bool:
    from packaging.version import Version

    return installed is not None and Version(installed.topostore_version) > Version(_own_version())


def _has_table(connection: Connection, name: str) -> bool:
    query = "SELECT FROM pg_tables WHERE schemaname = 'topo' AND tablename = :name"
    return connection.scalar(text(f"SELECT EXISTS ({query})"), {"name": name}) is True


def _create_schema(connection: Connection) -> None:
    if connection.scalar(text("SELECT to_regnamespace('topo') IS NULL")):
        run_script(connection, "CREATE SCHEMA topo")
        run_script(connection, "COMMENT ON SCHEMA topo IS 'Terrain topology, kept by topostore.'")


def _install_postgis(connection: Connection) -> None:
    """Create what is missing, and leave only PostGIS on the path that functions will pin."""
    schema = _extension_schema(connection, "postgis")
    if schema is None:
        schema = connection.scalar(text("SELECT coalesce(to_regnamespace('public'), 'topo')::text"))
        _create_extension(connection, "postgis", schema)
    _check_postgis_version(connection)
    if _extension_schema(connection, "postgis_raster") is None:
        _create_extension(connection, "postgis_raster", schema)
    schemas = dict.fromkeys([schema, _extension_schema(connection, "postgis_raster"), "pg_temp"])
    run_script(connection, f"SET LOCAL search_path = {', '.join(map(str, schemas))}")


def _check_postgis_version(connection: Connection) -> None:
    found = connection.scalar(text(_POSTGIS_VERSION))
    if version_numbers(str(found)) < OLDEST_POSTGIS:
        raise ServerError(
            f"The database has PostGIS {found}, and topostore needs "
            f"{'.'.join(map(str, OLDEST_POSTGIS))} or later. Install a newer one, and run "
            "`topostore db upgrade` as a superuser."
        )


def _extension_schema(connection: Connection, name: str) -> str | None:
    """The schema's name, quoted as an identifier."""
    query = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = :name"
    return connection.scalar(text(query), {"name": name})


def _create_extension(connection: Connection, name: str, schema: str) -> None:
    available = "SELECT EXISTS (SELECT FROM pg_available_extensions WHERE name = :name)"
    if not connection.scalar(text(available), {"name": name}):
        raise ServerError(
            f"The server has no {name} extension. Install PostGIS on it, or leave out --url "
            "and TOPOSTORE_URL to use a private server."
        )
    try:
        run_script(connection, f"CREATE EXTENSION {name} SCHEMA {schema}")
    except DBAPIError as error:
        if _sqlstate(error) != "42501":  # insufficient_privilege
            raise
        raise ServerError(
            f"The database lacks the {name} extension, and this role may not create it. Ask a "
            f"superuser to run there: CREATE EXTENSION postgis_raster SCHEMA {schema} CASCADE;"
        ) from error.orig


def _migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    configuration = Config(attributes={"connection": connection})
    configuration.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(configuration, "head")


def _apply_functions(connection: Connection) -> None:
    if drop := connection.scalar(text(_DROP_UNUSED_PRIVATE_FUNCTIONS)):
        run_script(connection, drop)
    run_script(connection, _CATALOGUE.format(catalogue_json()))
    run_folder(connection, FUNCTIONS)
    # In a database that publishes all its tables, no row without an identity may be deleted.
    identity = "SELECT relreplident FROM pg_class WHERE oid = 'topo._functions'::regclass"
    if connection.scalar(text(identity)) != "f":
        run_script(connection, "ALTER TABLE topo._functions REPLICA IDENTITY FULL")
    run_script(connection, "DELETE FROM topo._functions")
    connection.execute(
        text("INSERT INTO topo._functions VALUES (:digest, :version)"),
        {"digest": _functions_digest(), "version": _own_version()},
    )


def _sqlstate(error: DBAPIError) -> str | None:
    return getattr(error.orig, "sqlstate", None)
