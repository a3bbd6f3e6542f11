import os
import pwd
import socket
import stat
import subprocess
import sys
import tempfile
import threading
from contextlib import closing, suppress
from pathlib import Path

import psutil
import psycopg
import pytest
from sqlalchemy import make_url

from tests.data import slow
from tests.databases import changed_url, crash, execute, temporary_server, wait_until
from topostore.errors import ServerError
from topostore.server import binaries as server_binaries
from topostore.server.data_folder import is_alive
from topostore.server.private import PrivateServer

START = "import sys, topostore.server.private as s; print(s.PrivateServer(sys.argv[1]).start())"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Under a closed folder, on a path too long for a socket and awkward for a shell."""
    closed = tmp_path_factory.mktemp("closed")
    closed.chmod(0o700)
    home = closed / ("long " * 30) / 'Zoë\'s "$HOME" `x` 100%'
    with temporary_server(home) as server:
        execute(server.start(), "CREATE TABLE kept AS SELECT 42 AS answer")
        yield server


def has_its_data(server):
    return execute(server.start(), "SELECT answer FROM kept") == [(42,)]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_files_are_private_and_folders_above_stay_closed(server):
    assert mode(server.home / "password") == mode(server.log_file) == 0o600
    assert mode(server.home) == mode(server.home.parents[1]) == 0o700
    assert make_url(server.start()).password not in server.log_file.read_text()
    assert psutil.Process(server.pid).uids().effective != 0


@pytest.mark.parametrize("password", ["", "wrong"])
def test_no_connection_without_the_password(server, password):
    with pytest.raises(psycopg.OperationalError, match="password"):
        psycopg.connect(changed_url(server.start(), password=password))


def test_every_rule_asks_for_scram_or_rejects(server):
    methods = execute(server.start(), "SELECT DISTINCT auth_method FROM pg_hba_file_rules")
    assert sorted(methods) == [("reject",), ("scram-sha-256",)]


def test_listens_on_loopback_only(server):
    url = server.start()
    assert execute(url, "SHOW unix_socket_directories") == [("",)]
    assert execute(url, "SHOW listen_addresses") == [("127.0.0.1",)]
    if sys.platform == "linux":
        listening = [c.laddr for c in psutil.net_connections("tcp") if c.status == "LISTEN"]
        assert [address.ip for address in listening if address.port == server.port] == ["127.0.0.1"]


def test_is_durable_and_speaks_utf8(server):
    names = ["fsync", "full_page_writes", "server_encoding", "synchronous_commit"]
    query = "SELECT setting FROM pg_settings WHERE name = ANY (%s) ORDER BY name"
    assert execute(server.start(), query, [names]) == [("on",), ("on",), ("UTF8",), ("on",)]


def test_url_survives_a_restart(server):
    url = server.start()
    assert server.stop()
    assert (server.state, server.url, server.stop()) == ("stopped", None, False)
    assert server.start() == url


def test_moves_when_its_port_is_taken(server):
    port = make_url(server.start()).port
    server.stop()
    with socket.create_server(("127.0.0.1", port)):
        assert has_its_data(server)
        assert server.port != port


def test_recovers_from_a_crash(server):
    server.start()
    crash(server)
    assert server.state == "stopped"
    assert has_its_data(server)


def fill_new_table(connection):
    connection.execute("CREATE TABLE bulk AS SELECT generate_series(1, 100000) AS n")
    connection.execute("CHECKPOINT")
    return connection.execute("SELECT pg_relation_filepath('bulk')").fetchone()[0]


def test_files_of_a_crashed_transaction_are_removed_and_no_others(server):
    url = server.start()
    execute(url, "VACUUM FULL pg_class, kept")  # Their files no longer bear their oids.
    with closing(psycopg.connect(url)) as connection:
        orphan = server.data_folder / fill_new_table(connection)
        files = {path for path in orphan.parent.iterdir() if path.name[0].isdigit()}
        crash(server)
    assert orphan.stat().st_size > 1e6
    files = {path for path in files if path.stat().st_size}
    assert has_its_data(server)
    assert {path for path in files if not path.exists()} <= {orphan, Path(f"{orphan}_fsm")}
    assert not orphan.exists()


def test_files_of_an_open_transaction_stay(server):
    with closing(psycopg.connect(server.start())) as connection:
        unfinished = server.data_folder / fill_new_table(connection)
        server.reclaim_space()
        assert unfinished.stat().st_size > 1e6


def test_ends_a_busy_backend_that_outlived_the_postmaster(server):
    with psycopg.connect(server.start(), autocommit=True) as connection:
        backend = psutil.Process(connection.info.backend_pid)

        def spin():
            with suppress(psycopg.OperationalError):
                connection.execute("SET statement_timeout = '60s'")
                connection.execute("DO 'BEGIN LOOP END LOOP; END'")

        thread = threading.Thread(target=spin)
        thread.start()
        busy = "SELECT pid FROM pg_stat_activity WHERE query LIKE 'DO%'"
        wait_until(lambda: execute(server.url, busy))
        psutil.Process(server.pid).kill()
        wait_until(lambda: server.pid is None)
        assert has_its_data(server)
        thread.join()
    assert not is_alive(backend)


def test_stale_pid_file_naming_another_process(server):
    server.start()
    crash(server)
    pid_file = server.data_folder / "postmaster.pid"
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        pid_file.write_text(f"{bystander.pid}\n" + pid_file.read_text().partition("\n")[2])
        assert not server.stop()
        assert has_its_data(server)
        assert bystander.poll() is None


def test_lost_password_is_replaced(server):
    old_url = server.start()
    (server.home / "password").unlink()
    assert has_its_data(server)
    with pytest.raises(psycopg.OperationalError, match="password"):
        psycopg.connect(old_url)


def test_failed_start_quotes_the_log(server):
    server.stop()
    settings = server.data_folder / "postgresql.auto.conf"
    settings.write_text("work_mem = plenty\n")
    try:
        with pytest.raises(ServerError, match=r"(?s)work_mem.*server\.log"):
            server.start()
    finally:
        settings.write_text("")


@slow
def test_two_first_starts_at_once_after_a_killed_one(tmp_path):
    command = [sys.executable, "-c", START, tmp_path]
    with temporary_server(tmp_path) as server:
        with subprocess.Popen(command) as killed:
            wait_until(lambda: list(tmp_path.glob("cluster.unfinished-*/PG_VERSION")))
            killed.kill()
        assert server.state == "not created"
        rivals = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
        urls = {rival.communicate()[0].strip() for rival in rivals}
        assert urls == {server.url}
        assert execute(server.url, "SELECT current_database()") == [("topostore",)]
        assert not list(tmp_path.glob("cluster.unfinished-*"))


@pytest.mark.skipif(os.geteuid() != 0, reason="the other tests already run as an ordinary user")
def test_ordinary_user():
    account = pwd.getpwnam("nobody")
    # Imports come first, since this Python may live where only root can read.
    script = f"""
import os, encodings.idna, topostore.server.private
os.setgroups([]); os.setgid({account.pw_gid}); os.setuid({account.pw_uid})
{START}"""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chown(folder, account.pw_uid, account.pw_gid)
        with temporary_server(Path(folder) / ("my $data " * 20) / "topostore") as server:
            command = [sys.executable, "-c", script, server.home]
            url = subprocess.check_output(command, text=True).strip()
            assert execute(url, "SHOW data_directory") == [(str(server.data_folder),)]
            assert psutil.Process(server.pid).uids().effective == account.pw_uid


def test_foreign_files_are_left_alone(tmp_path):
    (tmp_path / "cluster").mkdir()
    (tmp_path / "cluster" / "thesis.tex").write_text("mine")
    with pytest.raises(ServerError, match="no PostgreSQL cluster"):
        PrivateServer(tmp_path).start()
    assert (tmp_path / "cluster" / "thesis.tex").read_text() == "mine"


def test_home_that_is_a_file(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ServerError, match="Set TOPOSTORE_HOME"):
        PrivateServer(tmp_path / "file").start()


def installation(prefix, major, share=None):
    (prefix / "bin").mkdir(parents=True)
    for name in ("initdb", "pg_ctl", "postgres"):
        (prefix / "bin" / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {major}.2'\n")
        (prefix / "bin" / name).chmod(0o755)
    if share:
        (prefix / share / "extension").mkdir(parents=True)
        (prefix / share / "extension" / "postgis_raster.control").touch()
    return prefix / "bin"


def test_picks_the_newest_with_postgis_or_the_clusters_own(tmp_path, monkeypatch):
    folders = {
        major: installation(tmp_path / str(major), major, share)
        for major, share in {15: "share/pgsql", 16: "share", 17: None}.items()
    }
    monkeypatch.setattr(server_binaries, "_candidate_folders", folders.values)
    monkeypatch.delenv("TOPOSTORE_PG_BIN", raising=False)
    monkeypatch.setenv("XDG_DATA_DIRS", str(tmp_path))  # where root's downloads would be
    assert server_binaries.find_binaries().folder == folders[16]
    monkeypatch.setenv("TOPOSTORE_PG_BIN", str(folders[16]))
    assert server_binaries.find_binaries(15).folder == folders[15]
    with pytest.raises(ServerError, match="needs PostgreSQL 17"):
        server_binaries.find_binaries(17)


def test_missing_postgis_names_the_install_commands(tmp_path, monkeypatch):
    monkeypatch.setenv("TOPOSTORE_PG_BIN", str(installation(tmp_path, 16)))
    with pytest.raises(ServerError, match=r"(?s)apt-get.*brew.*dnf.*conda"):
        PrivateServer(tmp_path / "home").start()
