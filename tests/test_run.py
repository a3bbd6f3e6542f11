"""The `run` script, with stand-ins for Python and the package managers."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

STAND_INS = {
    "python3": """
        echo "python $*" >>"$WORLD/calls"
        case "$*" in
        "-m venv"*) mkdir -p "$4/bin" && cp "$0" "$4/bin/python" ;;
        "-m pip install"*richdem2) [ ! -e "$WORLD/no wheel" ] ;;
        "-m pip install"*) echo "pip's chatter"; cat >/dev/null; [ ! -e "$WORLD/offline" ] ;;
        *find_binaries*) [ -e "$WORLD/postgis" ] ;;
        *find_or_fetch*) echo /programs ;;
        "-m pytest"*) echo "server $TOPOSTORE_PG_BIN" >>"$WORLD/calls" ;;
        "-m ruff check") [ ! -e "$WORLD/lint" ] ;;
        "-P -m topostore"*) shift 3; pwd; printf '<%s>' "$@"; cat ;;
        esac""",
    "apt-get": """
        echo "apt-get $*" >>"$WORLD/calls"; echo "apt's chatter"
        case "$*" in *postgis) : >"$WORLD/postgis" ;; esac""",
    "sudo": 'echo "sudo $*" >>"$WORLD/calls"; "$@"',
    "id": 'echo "${USER_ID:-0}"',
}


class World:
    """A machine whose PATH has only the stand-ins and a few basic tools."""

    def __init__(self, folder):
        self.folder = folder
        self.checkout = folder / "my checkout"
        self.checkout.mkdir()
        for name in ("run", "pyproject.toml", "constraints.txt"):
            shutil.copy(ROOT / name, self.checkout)
        (folder / "bin").mkdir()
        for name in ("bash", "cat", "cp", "dirname", "env", "mkdir", "readlink"):
            (folder / "bin" / name).symlink_to(shutil.which(name))
        for name, script in STAND_INS.items():
            (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / "bin" / name).chmod(0o755)

    def run(self, *arguments, **variables):
        (self.folder / "calls").write_text("")
        result = subprocess.run(
            [self.checkout / "run", *arguments],
            cwd=self.folder,
            env={"PATH": self.folder / "bin", "WORLD": self.folder, **variables},
            input="typed",
            capture_output=True,
            text=True,
        )
        self.calls = (self.folder / "calls").read_text()
        return result


@pytest.fixture
def world(tmp_path):
    return World(tmp_path.resolve())


def test_first_run_installs_and_leaves_folder_arguments_and_streams_alone(world):
    result = world.run("load", "my dem.tif", "$x")
    assert result.stdout == f"{world.folder}\n<load><my dem.tif><$x>typed"
    assert "postgresql-postgis" in world.calls
    assert "sudo" not in world.calls


def test_installs_again_only_when_the_project_changes(world):
    world.run("list")
    world.run("list")
    assert "install" not in world.calls
    with (world.checkout / "pyproject.toml").open("a") as project:
        project.write("# changed\n")
    world.run("list")
    assert "pip install" in world.calls
    assert "-m venv" not in world.calls


@pytest.mark.parametrize(
    "option", ["--units=units.gpkg", "--chunk-size 4096", "--scheduler tcp://a:1", "--workers=2"]
)
def test_work_on_a_cluster_installs_dask_once(world, option):
    world.run("list")
    assert ".[dask]" not in world.calls
    world.run("load", "dem.tif", *option.split())
    assert ".[dask]" in world.calls
    world.run("load", "dem.tif", "--units", "units.gpkg")
    assert "install" not in world.calls


def test_failed_install_is_tried_again(world):
    (world.folder / "offline").touch()
    assert world.run("list").returncode == 1
    (world.folder / "offline").unlink()
    assert world.run("list").returncode == 0
    assert "pip install" in world.calls


@pytest.mark.parametrize("command", ["demo", "test"])
def test_ordinary_user_needs_neither_sudo_nor_apt(world, command):
    assert world.run(command, USER_ID="1000").returncode == 0
    assert "sudo" not in world.calls and "apt-get" not in world.calls
    assert ("topostore demo" if command == "demo" else "server /programs") in world.calls


@pytest.mark.parametrize(
    ("arguments", "variables"),
    [
        (["list"], {"TOPOSTORE_URL": "dbname=x"}),
        (["list", "--url", "dbname=x"], {}),
        (["--help"], {}),
        (["db", "install"], {}),
        (["flow", "dem.tif", "area.tif"], {}),
    ],
)
def test_no_system_package_unless_the_private_server_is_needed(world, arguments, variables):
    assert world.run(*arguments, **variables).returncode == 0
    assert "apt-get" not in world.calls


def test_without_apt_topostore_is_left_to_fetch_its_own(world):
    (world.folder / "bin" / "apt-get").unlink()
    assert "<demo>" in world.run("demo").stdout


def test_a_peer_with_no_wheel_stops_nothing(world):
    (world.folder / "no wheel").touch()
    result = world.run("test")
    assert result.returncode == 0 and "richdem2 has no wheel" in result.stderr
    assert "whitebox-workflows" in world.calls and "pytest" in world.calls


def test_the_ends_of_the_versions_are_asked_for_by_name(world):
    assert world.run("test", "--lowest", "-k", "a").returncode == 0
    assert "python -m tests.versions --lowest -n 2 -k a\n" in world.calls
    assert "mypy" not in world.calls


def test_test_runs_every_check_and_fails_if_one_does(world):
    assert world.run("test", "-k", "a or b").returncode == 0
    for call in (".[test]", "gdal-bin", "ruff format --check", "mypy", "pytest -n 2 -k a or b"):
        assert call in world.calls
    (world.folder / "lint").touch()
    assert world.run("test").returncode == 1
    assert "pytest" in world.calls
