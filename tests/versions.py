"""The suite at the ends of the declared versions: ./run test --lowest, or ./run test --newest.

Each run has its own Python, packages and server from conda-forge and PyPI, under build/versions.
Delete that folder to take up newer releases. Further arguments go to pytest.
"""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from topostore.server.binaries import OLDEST_MAJOR
from topostore.server.download import PINNED_MAJOR, fetch, install_packages

ROOT = Path(__file__).resolve().parents[1]
FOLDER = Path(os.environ.get("TOPOSTORE_TEST_VERSIONS") or ROOT / "build" / "versions").resolve()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def floors():
    """`name==floor` for each requirement that declares one."""
    extras = PROJECT["optional-dependencies"].values()
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in extra)]
    return sorted(
        {
            f"{requirement.name}=={limit.version}"
            for requirement in map(Requirement, lines)
            for limit in requirement.specifier
            if limit.operator == ">="
        }
    )


def prepare_python(folder, is_lowest):
    python = folder / "bin" / "python"
    if not python.exists():
        oldest = PROJECT["requires-python"].removeprefix(">=")
        with_gil = "python[build='^.*_cp3[0-9]+$']"
        install_packages([f"python {oldest}.*" if is_lowest else with_gil, "pip"], folder)
    pins = folder / "floors.txt"
    pins.write_text("\n".join(floors() if is_lowest else []))
    pip = [python, "-m", "pip", "install", "-q", "--no-compile", "--only-binary=:all:", "-c", pins]
    os.environ["PIP_ROOT_USER_ACTION"] = "ignore"
    subprocess.run([*pip, "-e", f"{ROOT}[test]"], check=True)
    for peer in PROJECT["optional-dependencies"]["benchmark"]:
        if subprocess.run([*pip, peer], capture_output=True).returncode:
            print(f"{peer} has no wheel for these versions, so its tests will be skipped.")
    return python


def main(end, *arguments):
    is_lowest = {"--lowest": True, "--newest": False}[end]
    folder = FOLDER / end.removeprefix("--")
    FOLDER.mkdir(parents=True, exist_ok=True)
    python = prepare_python(folder, is_lowest)
    server = fetch(FOLDER, OLDEST_MAJOR if is_lowest else PINNED_MAJOR)
    for program in (python, server.folder / "postgres"):
        subprocess.run([program, "--version"], check=True)
    print("PostGIS", ".".join(map(str, server.postgis)), flush=True)
    settings = {"TOPOSTORE_PG_BIN": str(server.folder), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    os.chdir(ROOT)
    os.environ.update(settings)
    subprocess.run([python, "-m", "tests.compile_kernels"])  # The tests will say what is wrong.
    os.execv(python, [python, "-m", "pytest", *arguments])


if __name__ == "__main__":
    main(*sys.argv[1:])
