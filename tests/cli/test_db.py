import json
import subprocess

from sqlalchemy import make_url
from typer.testing import CliRunner

from tests.databases import changed_url, execute, temporary_server
from topostore.cli.app import app
from topostore.server.binaries import find_binaries
from topostore.store.schema import latest_revision


def db(*arguments):
    result = CliRunner().invoke(app, ["db", *arguments], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def status(*arguments):
    return json.loads(db("status", "--json", *arguments))


def test_life_of_the_private_server(tmp_path, monkeypatch):
    home = tmp_path / "home"
    monkeypatch.setenv("TOPOSTORE_HOME", str(home))
    with temporary_server(home), monkeypatch.context() as meant_for_another_server:
        assert status()["state"] == "not created"
        assert "not running" in db("stop")
        assert not home.exists()

        (url,) = db("url").splitlines()
        psql = [find_binaries().folder / "psql", "-XAtc", "TABLE topo._migration", url]
        assert subprocess.check_output(psql, text=True).strip() == latest_revision()

        assert "stopped" in db("stop")
        assert status()["state"] == "stopped"
        meant_for_another_server.setenv("PGSSLMODE", "require")
        meant_for_another_server.setenv("PGDATA", str(tmp_path))
        printed = db("start") + db("status") + db("upgrade")
        assert status()["port"] == make_url(url).port
        assert make_url(url).password not in printed


def test_another_server(empty_database_url, monkeypatch):
    url = empty_database_url
    monkeypatch.setenv("TOPOSTORE_URL", changed_url(url, drivername="postgresql+psycopg"))
    assert db("url") == f"{url}\n"
    facts = status()
    assert (facts["server"], facts["postgis"], facts["schema"]) == ("external", None, None)
    assert execute(url, "SELECT to_regnamespace('topo')") == [(None,)]


def test_upgrade_and_status_by_option(fresh_database_url):
    execute(fresh_database_url, "UPDATE topo._functions SET digest = 'older'")
    db("upgrade", "--url", fresh_database_url)
    assert execute(fresh_database_url, "SELECT digest FROM topo._functions") != [("older",)]
    assert status("--url", fresh_database_url)["schema"] == latest_revision()
