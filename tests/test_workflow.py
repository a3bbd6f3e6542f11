import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from topostore.server.download import PINNED_MAJOR

ROOT = Path(__file__).parents[1]
WORKFLOW = ROOT / ".github" / "workflows" / "ci.yml"


@pytest.mark.skipif(not shutil.which("actionlint"), reason="actionlint is not installed")
def test_the_hosted_workflow_passes_actionlint():
    checked = subprocess.run(["actionlint", WORKFLOW], capture_output=True, text=True)
    assert (checked.returncode, checked.stdout) == (0, "")


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_the_compose_file_is_valid_and_wants_a_password():
    def config(password):
        command = ["docker-compose", "--file", ROOT / "docker-compose.yml", "config"]
        settings = os.environ | {"POSTGRES_PASSWORD": password}
        return subprocess.run([*command, "--format=json"], env=settings, capture_output=True)

    assert b"set POSTGRES_PASSWORD" in config("").stderr
    service = json.loads(config("secret").stdout)["services"]["postgis"]
    assert service["image"].startswith(f"postgis/postgis:{PINNED_MAJOR}-")
    assert [port["host_ip"] for port in service["ports"]] == ["127.0.0.1"]
