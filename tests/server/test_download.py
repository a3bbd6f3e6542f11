"""PostgreSQL from conda-forge, and from a channel on loopback that fails in every way."""

import asyncio
import hashlib
import io
import json
import os
import socket
import tarfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
from sqlalchemy import make_url

from tests.commands import command
from tests.databases import execute
from topostore.errors import ServerError
from topostore.server import binaries
from topostore.server.download import PINNED_MAJOR, fetch
from topostore.server.private import PrivateServer


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_two_first_runs_of_an_ordinary_user_share_one_download(first_runs, monkeypatch):
    one, other = first_runs.runs
    assert one.out == other.out
    assert (one.err + other.err).count(f"Downloading PostgreSQL {PINNED_MAJOR} and PostGIS") == 1
    server = PrivateServer(first_runs.home)
    assert 0 not in (server.data_folder.stat().st_uid, first_runs.programs.stat().st_uid)
    assert names(first_runs.home / "programs") == [str(PINNED_MAJOR), "lock"]
    monkeypatch.setenv("TOPOSTORE_PG_BIN", str(first_runs.programs))
    monkeypatch.setenv("PROJ_DATA", "/of/another/version")
    try:
        url = server.start()
        assert make_url(url).password == make_url(one.out.strip()).password
        execute(url, "CREATE TABLE t (geom geometry CHECK (ST_SRID(geom) = 27700))")
        seen = "SELECT srid FROM geometry_columns WHERE f_table_name = 't'"
        assert execute(url, seen) == [(27700,)]
        east = "SELECT ST_X(ST_Transform(ST_Point(3, 0, 4326), 32631)) FROM topo._migration"
        assert execute(url, east) == [(pytest.approx(500_000),)]
    finally:
        server.stop()


def package(name, version, files):
    """A conda package, and its entry in the channel's index."""
    entry = {"name": name, "version": version, "build": "0", "build_number": 0, "depends": []}
    paths = [{"_path": path, "path_type": "hardlink"} for path in files]
    info = {"info/index.json": entry, "info/paths.json": {"paths_version": 1, "paths": paths}}
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for path, text in (files | {path: json.dumps(v) for path, v in info.items()}).items():
            member = tarfile.TarInfo(path)
            member.size, member.mode = len(text), 0o755
            archive.addfile(member, io.BytesIO(text.encode()))
    data = buffer.getvalue()
    return data, entry | {"subdir": "noarch", "sha256": hashlib.sha256(data).hexdigest()}


def postgis(version):
    control = f"default_version = '{version}'"
    return package("postgis", version, {"share/extension/postgis_raster.control": control})


def postgresql(major):
    script = f"#!/bin/sh\necho 'postgres (PostgreSQL) {major}.1'\n"
    names = ("bin/initdb", "bin/pg_ctl", "bin/postgres")
    return package("postgresql", f"{major}.1", dict.fromkeys(names, script))


class Channel(BaseHTTPRequestHandler):
    def do_GET(self):
        packages = {
            f"{e['name']}-{e['version']}-0.tar.bz2": (d, e) for d, e in self.server.packages
        }
        name, fault = self.path.rpartition("/")[2], None
        if name == "repodata.json":
            listed = {file: entry for file, (_, entry) in packages.items() if "noarch" in self.path}
            data = json.dumps({"packages": listed}).encode()
            fault = self.server.fault if self.server.fault == "login page" else None
        elif name in packages and self.server.fault != "missing":
            data, fault = packages[name][0], self.server.fault
        else:
            return self.send_error(404)
        data = {"tampered": postgis("9.9")[0], "login page": b"<html>"}.get(fault, data)
        self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data[: len(data) // 2] if fault == "cut short" else data)

    def do_HEAD(self):
        self.send_error(404)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def home(open_folder, monkeypatch):
    """On a machine with no PostgreSQL."""
    monkeypatch.setattr(binaries, "_candidate_folders", list)
    monkeypatch.setenv("TOPOSTORE_HOME", str(open_folder / "home"))
    for name in ("TOPOSTORE_PG_BIN", "TOPOSTORE_NO_DOWNLOAD"):
        monkeypatch.delenv(name, raising=False)
    return open_folder / "home"


@pytest.fixture
def channel(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Channel) as server:
        server.fault = None
        server.packages = [postgresql(PINNED_MAJOR + step) for step in (-1, 0, 1)]
        server.packages += [postgis("3.6.0"), postgis("3.6.1")]
        monkeypatch.setenv("TOPOSTORE_CHANNEL", f"http://127.0.0.1:{server.server_port}/mirror")
        Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_install_takes_the_pinned_version_once(home, channel):
    status, out, err = command("db", "install")
    assert status == 0 and "Downloading" in err
    assert out.startswith(f"PostgreSQL {PINNED_MAJOR} with PostGIS 3.6.1 is installed in {home}")
    channel.packages = []
    assert command("db", "install") == (0, out, "")


def test_a_postgis_that_hides_the_layers_is_not_taken(home, channel):
    channel.packages.pop()
    status, _, err = command("db", "install")
    assert status == 1 and "postgis >=3.6.1" in err


@pytest.mark.parametrize("fault", ["cut short", "tampered", "missing", "login page"])
def test_a_broken_download_leaves_nothing_and_the_next_one_works(home, channel, fault):
    channel.fault = fault
    status, _, err = command("list")
    assert status == 1 and "Could not download PostgreSQL" in err and "try again" in err
    assert names(home / "programs") == ["lock"]
    assert PrivateServer().state == "not created"
    channel.fault = None
    assert command("db", "install").status == 0


def test_no_network(home, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as closed:
        port = closed.getsockname()[1]
    monkeypatch.setenv("TOPOSTORE_CHANNEL", f"http://me:hunter2@127.0.0.1:{port}/mirror")
    status, _, err = command("list")
    assert status == 1 and "Check the network" in err and "apt-get" in err
    assert "hunter2" not in err


def test_a_killed_or_moved_download_is_made_again(home, channel):
    prefix = fetch(home).folder.parent
    (prefix / binaries.WHOLE).unlink()
    (prefix.parent / "download-killed").mkdir()
    with pytest.raises(ServerError, match="db install"):
        binaries.find_binaries()
    assert fetch(home) == binaries.find_binaries()
    assert not (prefix.parent / "download-killed").exists()
    moved = home.rename(home.with_name("moved"))
    with pytest.raises(ServerError, match="db install"):
        binaries.find_binaries(home=moved)
    assert fetch(moved) == binaries.find_binaries(home=moved)


def test_a_setting_forbids_all_but_an_install_that_is_asked_for(home, channel, monkeypatch):
    monkeypatch.setenv("TOPOSTORE_NO_DOWNLOAD", "1")
    status, _, err = command("list")
    assert status == 1 and "topostore db install" in err
    assert not (home / "programs").exists()
    assert command("db", "install").status == 0


def test_a_cluster_whose_programs_are_gone_gets_them_back(home, channel):
    old = PINNED_MAJOR - 1
    (home / "cluster").mkdir(parents=True)
    (home / "cluster" / "PG_VERSION").write_text(f"{old}\n")
    err = command("db", "start").err  # The channel's programs are no real server.
    assert f"needs PostgreSQL {old} with PostGIS, which is gone" in err and "db upgrade" in err
    assert names(home / "programs") == [str(old), "lock"]


def test_inside_a_notebooks_event_loop(home, channel):
    async def cell():
        return fetch(home)

    assert asyncio.run(cell()).major == PINNED_MAJOR


def test_a_path_that_postgresql_cannot_run_from(home, channel):
    with pytest.raises(ServerError, match="Set TOPOSTORE_HOME"):
        fetch(home / "$x")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root's server runs under another account")
def test_roots_programs_go_where_the_servers_account_can_reach_them(home, channel, monkeypatch):
    monkeypatch.setenv("XDG_DATA_DIRS", str(home.parent / "share"))
    home.mkdir(mode=0o700)
    assert fetch(home / "behind a closed folder").folder.is_relative_to(home.parent / "share")
    assert home.stat().st_mode & 0o777 == 0o700
