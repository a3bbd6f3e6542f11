"""A load that is cut short changes nothing, and the next one works."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest

from tests.commands import command
from tests.contents import digests, everything
from tests.data import slow, slow_but
from tests.databases import crash, execute, temporary_server, wait_until
from tests.faults.loads import REPLACE, STAGES, assert_ctrl_c_changes_nothing, dem_file, loading
from topostore.server.data_folder import is_alive

NEW = ("--name", "new")


def cases(quick):
    """Every stage of a first load and of a replace; those not in `quick` are opt-in."""
    return [
        pytest.param(
            stage, way, marks=() if (stage, way) in quick else slow, id=f"{stage}-{way[1]}"
        )
        for stage in STAGES
        for way in (REPLACE, NEW)
    ]


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    with temporary_server(tmp_path_factory.mktemp("crashes")) as server:
        yield server


@pytest.fixture
def server(own_server, dems, monkeypatch):
    """The private server of the commands in this test, holding the terrain `old`."""
    monkeypatch.setenv("TOPOSTORE_HOME", str(own_server.home))
    if command("info", "old").status:
        assert command("load", dems[0], *REPLACE).status == 0
    return own_server


def unused_bytes(server):
    """In files that belong to no table or index."""
    url = server.start()
    ((database,),) = execute(url, "SELECT oid FROM pg_database WHERE datname = current_database()")
    nodes = {
        str(node) for (node,) in execute(url, "SELECT pg_relation_filenode(oid) FROM pg_class")
    }
    files = (server.data_folder / "base" / str(database)).glob("[0-9]*")
    return sum(file.stat().st_size for file in files if file.stem.split("_")[0] not in nodes)


def assert_lost_connection(outcome):
    assert (outcome.status, outcome.out) == (1, "")
    assert "Lost the connection" in outcome.err or "Cannot connect" in outcome.err


@pytest.mark.parametrize(
    ("stage", "way"), cases([("in a COPY", NEW), ("new tables attached", REPLACE)])
)
def test_killed_loader(url, dems, stage, way):
    before = everything(url)
    with loading(dems[1], *way, "--url", url, stage=stage) as load:
        if stage not in STAGES[-2:] or way is NEW:  # Readers wait only for a replace's last step.
            assert everything(url) == before
        load.process.kill()
    assert everything(url) == before


@slow
def test_next_load_follows_a_killed_one_at_once(url, dems):
    before = digests(url, "old")
    with loading(dems[1], *REPLACE, "--url", url, stage="new tables attached"):
        pass
    assert command("load", dems[1], *REPLACE, "--url", url).status == 0
    assert digests(url, "old") != before
    assert command("load", dems[0], *REPLACE, "--url", url).status == 0
    assert digests(url, "old") == before


@pytest.mark.parametrize("stage", slow_but(STAGES[:8] + STAGES[9:], "ridge tree", "new tables"))
def test_ctrl_c(url, dems, stage):
    assert_ctrl_c_changes_nothing(url, dems[1], stage)


def test_ctrl_c_while_the_server_is_busy(url, dems):
    before = everything(url)
    execute(
        url,
        """CREATE FUNCTION dawdle() RETURNS event_trigger LANGUAGE plpgsql
           AS 'BEGIN PERFORM pg_sleep(600); END';
           CREATE EVENT TRIGGER dawdle ON ddl_command_end WHEN TAG IN ('CREATE INDEX')
           EXECUTE FUNCTION dawdle()""",
    )
    asleep = """SELECT FROM pg_stat_activity
                WHERE wait_event = 'PgSleep' AND datname = current_catalog"""
    try:
        with loading(dems[1], *REPLACE, "--url", url) as load:
            wait_until(lambda: execute(url, asleep))
            os.kill(load.process.pid, signal.SIGINT)
            assert load.outcome().status == 130
    finally:
        execute(url, "DROP FUNCTION dawdle CASCADE")
    assert everything(url) == before


@pytest.mark.parametrize(("stage", "way"), cases([("new tables attached", REPLACE)]))
def test_killed_server(server, dems, stage, way):
    before = everything(server.start())
    with loading(dems[1], *way, stage=stage) as load:
        crash(server)
        load.resume()
        assert_lost_connection(load.outcome())
    assert command("check", "old").status == 0
    assert everything(server.url) == before
    assert unused_bytes(server) == 0


@slow
def test_killed_backend(server, dems):
    """As by the kernel when memory runs out. The server then restarts by itself."""
    url = server.start()
    before = digests(url, "old")
    with loading(dems[1], *REPLACE, stage="new tables attached") as load:
        children = psutil.Process(server.pid).children()
        ((pid,),) = execute(url, "SELECT pid FROM pg_stat_activity WHERE backend_xid IS NOT NULL")
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not any(map(is_alive, children)))
        load.resume()
        assert_lost_connection(load.outcome())
    assert command("check", "old").status == 0
    assert digests(url, "old") == before
    assert unused_bytes(server) > 0
    assert command("load", dems[0], *REPLACE).status == 0
    assert unused_bytes(server) == 0


def test_finished_load_outlives_a_crash(server, dems):
    assert command("load", dems[1], "--name", "durable").status == 0
    before = everything(server.url)
    crash(server)
    assert command("check", "durable").status == 0
    assert everything(server.url) == before


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=220m,mode=700", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting is not allowed here")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(file, leaving):
    with file.open("wb") as stream:
        os.posix_fallocate(stream.fileno(), 0, shutil.disk_usage(file.parent).free - leaving + 1)


@pytest.mark.parametrize("failing", slow_but(["table", "log"], "table"))
def test_full_disk(small_disk, tmp_path_factory, dems, monkeypatch, failing):
    """No room for a table is an error. No room for the write-ahead log stops the server."""
    large = dem_file(tmp_path_factory.mktemp("large"), 4, (150, 150))
    with temporary_server(small_disk / "home") as server:
        monkeypatch.setenv("TOPOSTORE_HOME", str(server.home))
        assert command("load", dems[0], *REPLACE).status == 0
        before = everything(server.url)
        with loading(large, *REPLACE, stage="reading") as load:
            if failing == "log":
                use_up_log(server)
            fill(small_disk / "filler", leaving=2 << 20)
            load.resume()
            outcome = load.outcome()
        assert (outcome.status, outcome.out) == (1, "")
        assert "disk" in outcome.err
        assert command("check", "old").status == 0
        assert everything(server.start()) == before

        (small_disk / "filler").unlink()
        assert command("load", large, *REPLACE).status == 0
        assert unused_bytes(server) == 0


def use_up_log(server):
    """Write until the next records need a new segment."""
    room = """SELECT (16 << 20) - (pg_current_wal_insert_lsn() - '0/0')::bigint % (16 << 20)"""
    write = "SELECT pg_logical_emit_message(true, '', repeat('x', {}))"
    ((left,),) = execute(server.url, room)
    execute(server.url, write.format(max(0, int(left * 0.99) - 20_000)))
