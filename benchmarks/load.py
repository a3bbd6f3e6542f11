"""Routing, the depression hierarchy and whole loads, each beside its peer."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import richdem

import topostore
from benchmarks import harness, layers, peers
from benchmarks.harness import duration, print_heading, print_row, seconds
from topostore.extraction.drainage import drain
from topostore.grid import read_grid
from topostore.kernels.flow import accumulate
from topostore.store.terrains import fetch

NAME = "benchmark"
THREE_LAYERS = "thalwegs,ridges,depressions"
FOUR_LAYERS = f"{THREE_LAYERS},surface"

_SIZE = "SELECT pg_database_size(current_database())"

# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak if sys.platform == "darwin" else peak * 1024)
"""


class Cost(NamedTuple):
    seconds: float
    memory: int
    disk: int = 0


def process(*line: object, **environment: str) -> Cost:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *map(str, line)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return Cost(time.perf_counter() - start, int(done.stdout))


def command(url: str, *arguments: object, **environment: str) -> Cost:
    """Run topostore as a process of its own."""
    return process(sys.executable, "-m", "topostore", *arguments, TOPOSTORE_URL=url, **environment)


def load(url: str, dem: Path, chosen: str, **environment: str) -> Cost:
    """It stays in the store until the next."""
    with topostore.connect(url) as store:
        if NAME in store:
            store.drop(NAME)
        [(before,)] = fetch(store.engine, _SIZE)
        cost = command(url, "load", dem, f"--name={NAME}", f"--layers={chosen}", **environment)
        [(after,)] = fetch(store.engine, _SIZE)
    return cost._replace(disk=after - before)


def cell_count(dem: Path) -> int:
    with rasterio.open(dem) as source:
        return source.width * source.height


def by_turns(rounds: int, *works: Callable[[], Cost]) -> list[Cost]:
    """The median result of each. Taking turns shares out a machine's slow spells."""
    results = [[work() for work in works] for _ in range(rounds)]
    return [sorted(own)[rounds // 2] for own in zip(*results, strict=True)]


def timed(work: Callable[[], object]) -> Callable[[], Cost]:
    return lambda: Cost(seconds(work, 1, warm_up=False), 0)


def in_memory(dem: Path) -> None:
    grid = read_grid(dem)
    print_heading("In memory", "topostore", "Peer", "Peer's time", "Speed-up")

    def compare(work: str, peer: str, rounds: int, *both: Callable[[], object]) -> None:
        both[0]()  # loads the kernels
        ours, theirs = (cost.seconds for cost in by_turns(rounds, *map(timed, both)))
        print_row(work, duration(ours), peer, duration(theirs), f"{theirs / ours:.1f}×")

    routings = lambda: accumulate(drain(grid).flow, grid.weight), peers.whitebox_routing(dem)
    compare("D8-LTD, hierarchy and accumulation", "Whitebox: fill, D8", 3, *routings)

    heights = np.nan_to_num(grid.heights.astype(float), nan=-9999)
    raster = richdem.rdarray(heights, no_data=-9999, geotransform=richdem.STANDARD_GEOTRANSFORM)

    def richdem_hierarchy() -> None:
        labels = richdem.get_new_depression_hierarchy_labels(heights.shape)
        labels[np.isnan(grid.heights)] = 0  # its ocean
        richdem.get_depression_hierarchy(raster, labels)

    hierarchies = lambda: drain(grid, "d8"), richdem_hierarchy
    compare("Hierarchy with volumes, on D8", "richdem2", 3, *hierarchies)


def overflow_costs(python: Path, dem: Path, small: Path) -> tuple[Cost, Cost]:
    """Of its whole process, and of `dem` once `small` has made it compile."""
    proj = python.parents[1] / "share" / "proj"  # of a conda environment that is not activated
    environment = {"PROJ_DATA": str(proj)} if proj.is_dir() else {}
    with tempfile.TemporaryDirectory() as folder:
        noted = Path(folder) / "seconds"
        whole = process(python, "-c", peers.OVERFLOW, noted, small, dem, **environment)
        return whole, whole._replace(seconds=float(noted.read_text()))


def loads(url: str, dem: Path, small: Path, larger: Sequence[Path], overflow: Path | None) -> None:
    peers.pyflwdir_streams(small)
    load(url, small, FOUR_LAYERS)  # compiles
    base = load(url, small, THREE_LAYERS).memory
    peer, three, four = by_turns(
        3,
        timed(partial(peers.pyflwdir_streams, dem)),
        partial(load, url, dem, THREE_LAYERS),
        partial(load, url, dem, FOUR_LAYERS),
    )
    check = command(url, "check", NAME)
    with topostore.connect(url) as store:
        layers.run(store.terrain(NAME))
    print_heading("Whole process", "Time", "Of pyflwdir's", "Peak memory", "Disk a cell")

    def report(work: str, cost: Cost, path: Path | None = None) -> None:
        sizes = [f"{cost.memory / 1e6:,.0f} MB" if cost.memory else "", ""]
        if path:
            cells = cell_count(path)
            work += f", {cells / 1e6:.3g} million cells"
            sizes[0] = f"{base / 1e6:.0f} MB + {(cost.memory - base) / cells:.1f} B a cell"
            sizes[1] = f"{cost.disk / cells:.0f} B"
        print_row(work, duration(cost.seconds), f"{cost.seconds / peer.seconds:.2f}", *sizes)

    report("pyflwdir: route, order, vectorise", peer)
    report("`load`, three layers", three, dem)
    report("`load`, four layers", four, dem)
    report(f"`check`: {check.seconds / four.seconds:.2f} of that load", check)
    with tempfile.TemporaryDirectory() as folder:
        rounded = harness.one_file([dem], Path(folder) / "rounded.tif", rounded=True)
        report("`load`, four layers, whole metres", load(url, rounded, FOUR_LAYERS), rounded)
    if overflow:
        whole, warm = overflow_costs(overflow, dem, small)
        report("overflow-hydro: fill, route, accumulate, vectorise", warm)
        report("The same with compiling, which it does in every process", whole)
    for path in larger:
        report("`load`, three layers", load(url, path, THREE_LAYERS), path)


def start_up(url: str, small: Path) -> None:
    print_heading("Start-up", "Time")
    print_row("`--help`", duration(seconds(lambda: command(url, "--help"))))
    print_row("`list`", duration(seconds(lambda: command(url, "list"))))
    [again] = by_turns(5, partial(load, url, small, FOUR_LAYERS))
    print_row("A small load", duration(again.seconds))


def first_load(url: str, small: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        cost = load(url, small, FOUR_LAYERS, NUMBA_CACHE_DIR=cache)
    print_row("The first, which compiles", duration(cost.seconds))


def run(dem: Path, larger: Sequence[Path] = (), overflow: Path | None = None) -> None:
    in_memory(dem)
    with harness.scratch_store() as (_, url), harness.sample_of(dem) as small:
        loads(url, dem, small, larger, overflow)
        start_up(url, small)
        first_load(url, small)


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = harness.arguments(description)
    parser.add_argument(
        "--larger", type=Path, nargs="+", default=[], help="DEMs for one load each of three layers"
    )
    parser.add_argument("--overflow", type=Path, help="a Python that has overflow-hydro")
    return parser


if __name__ == "__main__":
    options = arguments(__doc__).parse_args()
    with harness.chosen_dem(options) as chosen:
        run(chosen, options.larger, options.overflow)
