"""The command, `explore`, and what keeps the store safe."""

import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from sqlalchemy import make_url

from tests.commands import command
from tests.web.client import ODD, Client, serving
from topostore import Store
from topostore.store.connection import open_engine
from topostore.web import app, server
from topostore.web.app import is_own_host


def url_of(site):
    return site.store.engine.url.render_as_string(hide_password=False)


def test_the_command_prints_its_url_first_and_stops_quietly(site):
    line = [sys.executable, "-m", "topostore", "serve", "local", "--no-open", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*line, "--url", url_of(site)], **pipes) as process:
        try:
            url = process.stdout.readline().strip()
            client = Client(site.store, urlsplit(url).port)
            assert url == client.url
            assert client.get("/api/terrains").json[0]["name"] == "local"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30) == ("", "Press Ctrl+C to stop.\n")
            assert process.returncode == 0
        finally:
            process.kill()


def test_the_command_warns_and_explains(site, monkeypatch):
    def serve(*arguments):
        return command("serve", "--no-open", "--url", url_of(site), *arguments)

    monkeypatch.setattr(server.MapServer, "run", lambda self: self._socket.close())
    monkeypatch.setattr(server, "USUAL_PORT", site.port)
    assert "can read every terrain" in serve("--host", "0.0.0.0", "--port", 0).err
    assert urlsplit(serve().out.strip()).port not in (None, site.port)
    assert "another --port" in serve("--port", site.port).err
    assert "another --port" in serve("--port", 70_000).err
    assert "--timeout must" in serve("--timeout", 0).err
    assert "no terrain named" in serve("nowhere").err


def test_explore_shares_one_server_until_it_is_closed(site):
    view = site.store.terrain(ODD).explore(height=321)
    client = Client(site.store, urlsplit(view.url).port)
    assert "321px" in view._repr_html_() and "<img" not in view._repr_html_()
    assert site.store.terrain("hills").explore().url == f"{client.url}#terrain=hills"
    assert b"<title>topostore" in client.get("/").body
    view.close()
    with pytest.raises(ConnectionError):
        client.get("/")
    site.store.terrain("hills").explore().close()


def test_a_foreign_host_header_is_refused(site):
    for path in "/", "/api/terrains", "/tiles/hills/0/0/0.webp":
        reply = site.get(path, Host=f"maps.example:{site.port}")
        assert (reply.status, list(reply.json)) == (403, ["error"])
        assert site.get(path, Host="localhost:9").status == 200  # as through a tunnel
    assert site.get("/api/terrains", "POST").status == 405


@pytest.mark.parametrize(
    ("header", "on_loopback", "elsewhere"),
    [
        ("[::1]:80", True, True),
        ("192.0.2.1:80", False, True),
        ("localhost.example", False, False),
        ("127.0.0.1.example", False, False),
        ("", False, False),
    ],
)
def test_whose_host_it_is(header, on_loopback, elsewhere):
    assert is_own_host(header, "127.0.0.1", True) == on_loopback
    assert is_own_host(header, "0.0.0.0", False) == elsewhere


def test_queries_are_read_only_limited_in_time_and_few_at_once(site, monkeypatch):
    spans = []

    def run(question):
        start = time.monotonic()
        question.reader.connection.execute(statement)
        spans.append((start, time.monotonic()))

    monkeypatch.setitem(app.ANSWERS, "run", run)
    with serving(site.store, timeout=0.5) as client:
        statement = "CREATE TABLE public.scribble ()"
        assert "read-only" in client.get("/api/terrains/hills/run").json["error"]
        statement = "SELECT pg_sleep(30)"
        assert "more than 0.5 s" in client.get("/api/terrains/hills/run").json["error"]
    statement = "SELECT pg_sleep(0.1)"
    with ThreadPoolExecutor(20) as pool:
        replies = list(pool.map(site.get, ["/api/terrains/hills/run"] * 20))
    assert {reply.status for reply in replies} == {200}
    assert max(sum(a <= start < b for a, b in spans) for start, _ in spans) <= app.CONNECTIONS
    with site.store.engine.connect() as connection:  # The store's own work is not limited.
        assert connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "off"
        assert connection.exec_driver_sql("SHOW statement_timeout").scalar() == "0"


def test_a_lost_database_is_explained_without_the_password(site):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        lost = make_url(f"postgresql://me:s3cret@127.0.0.1:{closed.getsockname()[1]}/gone")
        with serving(Store(open_engine(lost.render_as_string(hide_password=False)))) as client:
            reply = client.get("/api/terrains")
    assert reply.status == 503
    assert b"Cannot connect" in reply.body and b"s3cret" not in reply.body
