"""One real download from conda-forge for all test processes, made as a newcomer would make it."""

import json
import os
import pwd
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
from filelock import FileLock

from topostore.server.download import may_download
from topostore.server.private import PrivateServer
from topostore.store.schema import FUNCTIONS, MIGRATIONS

_FOLDER = "TOPOSTORE_TEST_DOWNLOADS"
_INDEX = "https://conda.anaconda.org/conda-forge/noarch/repodata.json.zst"

# Imports come first, since this Python may live where only root can read.
_NEWCOMER = """
import os, pwd, sys
import alembic.command, alembic.config, encodings.idna, importlib.metadata, rattler
import concurrent.futures.thread, packaging.version, sqlalchemy.dialects.postgresql.psycopg
import topostore.cli.app, topostore.server.binaries as binaries, topostore.store.schema as schema
binaries._candidate_folders = list
schema._own_version = lambda version=schema._own_version(): version
if os.geteuid() == 0:
    schema.MIGRATIONS, schema.FUNCTIONS = (binaries.Path.cwd() / n for n in ("migrations", "sql"))
    nobody = pwd.getpwnam("nobody")
    os.setgroups([]); os.setgid(nobody.pw_gid); os.setuid(nobody.pw_uid)
topostore.cli.main()
"""


def pytest_configure(config):
    """pytest's own folders are closed to the account that runs root's servers."""
    if not hasattr(config, "workerinput"):
        folder = os.environ[_FOLDER] = tempfile.mkdtemp(prefix="topostore-tests-")
        Path(folder).chmod(0o755)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def open_folder():
    """As `tmp_path`, but every account can reach it."""
    with tempfile.TemporaryDirectory(dir=os.environ[_FOLDER]) as folder:
        Path(folder).chmod(0o755)
        yield Path(folder).resolve()


@pytest.fixture(scope="session")
def first_runs():
    """Two first commands at once, by an ordinary user who can see no PostgreSQL."""
    if not may_download():
        pytest.skip("TOPOSTORE_NO_DOWNLOAD is set")
    folder = Path(os.environ[_FOLDER]).resolve()
    user, report = folder / "newcomer", folder / "first runs.json"
    home = user / "Application Support" / "topostore"
    with FileLock(folder / "lock"):
        if not report.exists():
            _require_channel()
            report.write_text(json.dumps(_run_twice(user, home)))
    runs = [SimpleNamespace(**run) for run in json.loads(report.read_text())]
    assert [run.status for run in runs] == [0, 0], [run.err for run in runs]
    (programs,) = home.glob("programs/*/bin")
    return SimpleNamespace(runs=runs, folder=folder, home=home, programs=programs)


def _require_channel():
    if os.environ.get("TOPOSTORE_CHANNEL"):
        return
    try:
        urlopen(_INDEX, timeout=20).close()
    except OSError as error:
        pytest.skip(f"conda-forge is out of reach: {error}")


def _run_twice(user, home):
    for source in (FUNCTIONS, MIGRATIONS):
        shutil.copytree(source, user / source.name)
    if os.geteuid() == 0:
        os.chown(user, *pwd.getpwnam("nobody")[2:4])
    settings = os.environ | {"TOPOSTORE_HOME": str(home), "HOME": str(user)}
    settings.pop("TOPOSTORE_PG_BIN", None)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _NEWCOMER, "db", "url"]
    rivals = [subprocess.Popen(command, cwd=user, env=settings, **streams) for _ in range(2)]
    try:
        printed = [rival.communicate() for rival in rivals]
    finally:
        PrivateServer(home).stop()
    home.chmod(0o711)  # Other tests' servers, under other accounts, use its programs.
    return [
        {"status": rival.returncode, "out": out, "err": err}
        for rival, (out, err) in zip(rivals, printed, strict=True)
    ]
