"""A large load writes through two connections, and is as atomic as a small one."""

import psycopg
import pytest
from sqlalchemy import create_engine, make_url
from sqlalchemy.pool import StaticPool

import topostore
from tests.commands import command
from tests.contents import digests, everything
from tests.data import slow_but
from tests.databases import execute, temporary_role, wait_until
from tests.faults.loads import REPLACE, assert_ctrl_c_changes_nothing, loading
from topostore.store.writing import second_writer, staging

_WRITERS = """SELECT pid FROM pg_stat_activity
              WHERE backend_xid IS NOT NULL AND datname = current_catalog ORDER BY backend_start"""


@pytest.fixture
def url(url, monkeypatch):
    """Its terrain was loaded through one connection, and later ones take two."""
    monkeypatch.setattr(second_writer, "MIN_CELLS", 0)
    monkeypatch.setattr(staging, "_WAITING_BYTES", 0)
    return url


def staged_tables(url):
    return execute(url, "SELECT tablename FROM pg_tables WHERE schemaname LIKE '\\_topo\\_load%'")


def test_two_writers_store_what_one_does(url, dems):
    with loading(dems[0], "--name", "two", "--url", url, stage="storing and indexing") as load:
        assert len(execute(url, _WRITERS)) == 2
        load.resume()
        assert load.outcome().status == 0
    assert digests(url, "two") == digests(url, "old")
    assert command("check", "two", "--url", url).status == 0
    assert not execute(url, "SELECT FROM pg_namespace WHERE nspname LIKE '\\_topo%'")


@pytest.mark.parametrize(
    "stage", slow_but(["in a COPY", "storing and indexing", "old tables dropped"], "old tables")
)
def test_a_kill_before_the_last_moment_leaves_nothing(url, dems, stage):
    before = everything(url)
    with loading(dems[1], *REPLACE, "--url", url, stage=stage) as load:
        load.process.kill()
    assert everything(url) == before


def test_the_next_load_clears_what_a_kill_in_the_last_moment_leaves(url, dems):
    before = digests(url, "old")
    with loading(dems[1], *REPLACE, "--url", url, stage="new tables attached"):
        pass
    assert digests(url, "old") == before
    assert staged_tables(url)
    wait_until(lambda: not execute(url, _WRITERS))
    with loading(dems[0], *REPLACE, "--url", url, stage="slopelines"):
        assert not staged_tables(url)


def test_a_live_loads_tables_are_no_leftovers(url, dems):
    with loading(dems[0], "--name", "first", "--url", url, stage="second committed") as first:
        tables = staged_tables(url)
        with loading(dems[1], "--name", "next", "--url", url, stage="slopelines"):
            assert staged_tables(url) == tables != []
        first.resume()
        assert first.outcome().status == 0
    assert digests(url, "first") == digests(url, "old")


@pytest.mark.parametrize("stage", ["ridge tree", "new tables attached"])
def test_ctrl_c_leaves_nothing(url, dems, stage):
    assert_ctrl_c_changes_nothing(url, dems[1], stage)


@pytest.mark.parametrize("stage", ["slopelines", "old tables dropped"])
def test_losing_the_second_connection_fails_the_load(url, dems, stage):
    wait_until(lambda: not execute(url, _WRITERS))
    before = everything(url)
    with loading(dems[1], *REPLACE, "--url", url, stage=stage) as load:
        _, second = execute(url, _WRITERS)
        execute(url, "SELECT pg_terminate_backend(%s, 5000)", second)
        load.resume()
        outcome = load.outcome()
    assert outcome.status == 1
    assert "Lost the connection" in outcome.err
    assert everything(url) == before


def test_an_engine_of_one_connection_with_strict_defaults(url, dems):
    strict = "-c default_transaction_isolation=serializable"
    address = make_url(url).set(drivername="postgresql+psycopg")
    engine = create_engine(address, poolclass=StaticPool, connect_args={"options": strict})
    with topostore.connect(engine) as store:
        store.load(dems[0], "static")
    assert digests(url, "static") == digests(url, "old")


def test_a_role_of_one_connection_loads_through_that(url, fresh_database_url, dems):
    with temporary_role(fresh_database_url) as (role, limited):
        ((owner,),) = execute(url, "SELECT quote_ident(current_user)")
        execute(url, f"GRANT {owner} TO {role}; ALTER ROLE {role} CONNECTION LIMIT 1")
        assert command("load", dems[0], "--name", "one", "--url", limited).status == 0
        assert digests(fresh_database_url, "one") == digests(url, "old")


def test_an_engine_around_one_open_connection(url, dems):
    with psycopg.connect(url) as only:
        engine = create_engine("postgresql+psycopg://", creator=lambda: only, poolclass=StaticPool)
        topostore.connect(engine).load(dems[0], "borrowed")
    assert digests(url, "borrowed") == digests(url, "old")
