import ast
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path

import networkx as nx

import topostore

PACKAGE = Path(topostore.__file__).parent
LEVELS = (
    "kernels",
    "tables",
    "vectors",
    "grid",
    "extraction",
    "chunks",
    "rasters",
    "server",
    "store",
    "models",
    "cluster",
    "regions",
    "products",
    "web",
    "api",
    "cli",
)
LEVEL = {name: level for level, name in enumerate(LEVELS)}


def imported(path, for_types=True):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    if not for_types:
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING:")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LEVEL)
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        own = LEVEL.get(path.relative_to(PACKAGE).parts[0], -1)
        own = LEVEL["tables"] if path.name == "options.py" and own < 0 else own
        for name in imported(path, for_types=own > LEVEL["tables"]):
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
import topostore.products.plots
assert "numba" not in sys.modules
"""
    line = [sys.executable, "-c", script, database_url, random_terrain(3).name]
    done = subprocess.run(line, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def modules():
    paths = {
        path.relative_to(PACKAGE.parent).with_suffix(""): path for path in PACKAGE.rglob("*.py")
    }
    return {".".join(name.parts).removesuffix(".__init__"): path for name, path in paths.items()}


def test_no_modules_import_each_other_even_lazily():
    known, graph = modules(), nx.DiGraph()
    for module, path in known.items():
        for name in imported(path, for_types=False):
            graph.add_edge(module, name if name in known else name.rpartition(".")[0])
    assert graph.has_edge("topostore.api.products", "topostore.products.flooding")  # a lazy one
    assert list(islice(nx.simple_cycles(graph), 5)) == []


def test_commands_reach_products_and_the_store_through_the_api():
    below = ("topostore.products.", "topostore.store.", "topostore.regions.")
    commands = set(PACKAGE.glob("cli/*.py")) - {PACKAGE / "cli/db.py"}
    names = {(path.name, name) for path in commands for name in imported(path, for_types=False)}
    assert {(file, name) for file, name in names if name.startswith(below)} == set()


def test_only_the_store_and_the_server_hold_queries():
    query = re.compile(r"\b(SELECT|INSERT INTO|DELETE FROM|UPDATE topo|COPY topo)\b|\.execute\(")
    holders = {name for name, path in modules().items() if query.search(path.read_text("utf-8"))}
    above = {name for name in holders if name.split(".")[1] not in ("store", "server")}
    # Two show users queries as examples, and one looks into a GeoPackage.
    assert above == {"topostore.cli.demo", "topostore.cli.sql", "topostore.input_files"}
