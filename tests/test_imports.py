import ast
import subprocess
import sys
from pathlib import Path

import topostore

PACKAGE = Path(topostore.__file__).parent
LEVELS = (
    "kernels",
    "tables",
    "vectors",
    "grid",
    "extraction",
    "rasters",
    "server",
    "store",
    "models",
    "cluster",
    "regions",
    "products",
    "api",
    "cli",
)
LEVEL = {name: level for level, name in enumerate(LEVELS)}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LEVEL)
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        own = LEVEL.get(path.relative_to(PACKAGE).parts[0], -1)
        for name in imported(path):
            root, package, *_ = [*name.split("."), ""]
            if root == "topostore" and LEVEL.get(package, -1) > own:
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert upward == []


def test_kernels_import_only_numerics():
    names = {name for path in PACKAGE.glob("kernels/**/*.py") for name in imported(path)}
    others = {name for name in names if not name.startswith("topostore.kernels.")}
    assert {name.split(".")[0] for name in others} - sys.stdlib_module_names == {"numba", "numpy"}


def test_commands_that_query_import_neither_numba_nor_rasterio(database_url, random_terrain):
    script = """
import sys
from tests.commands import command
url, name = sys.argv[1:]
assert command("--help").status == 0
for arguments in (["list"], ["check", name], ["sql", "SELECT 1"], ["basin", name, 500055, 5000055]):
    assert command(*arguments, "--url", url).status == 0
print(sorted({"numba", "rasterio"} & set(sys.modules)))
"""
    line = [sys.executable, "-c", script, database_url, random_terrain(3).name]
    done = subprocess.run(line, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")
