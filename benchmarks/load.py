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
from benchmarks import harness, peers
from benchmarks.harness import duration, print_heading, print_row, seconds
from topostore.extraction.drainage import drain
from topostore.grid import read_grid
from topostore.kernels.flow import accumulate
from topostore.store.terrains import fetch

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


def command(url: str, *arguments: object, **environment: str) -> Cost:
    """Run topostore as a process of its own."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "topostore", *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(
        line, env=os.environ | environment | {"TOPOSTORE_URL": url}, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return Cost(time.perf_counter() - start, int(done.stdout))


def load(url: str, dem: Path, layers: str, **environment: str) -> Cost:
    with topostore.connect(url) as store:
        [(before,)] = fetch(store.engine, _SIZE)
        cost = command(url, "load", dem, "--name=t", f"--layers={layers}", **environment)
        [(after,)] = fetch(store.engine, _SIZE)
        store.drop("t")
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
    compare("D8-LTD, hierarchy and accumulation", "Whitebox: fill, D8", 5, *routings)

    heights = np.nan_to_num(grid.heights.astype(float), nan=-9999)
    raster = richdem.rdarray(heights, no_data=-9999, geotransform=richdem.STANDARD_GEOTRANSFORM)

    def richdem_hierarchy() -> None:
        labels = richdem.get_new_depression_hierarchy_labels(heights.shape)
        labels[np.isnan(grid.heights)] = 0  # its ocean
        richdem.get_depression_hierarchy(raster, labels)

    hierarchies = lambda: drain(grid, "d8"), richdem_hierarchy
    compare("Hierarchy with volumes, on D8", "richdem2", 3, *hierarchies)


def loads(url: str, dem: Path, small: Path, larger: Sequence[Path]) -> None:
    peers.pyflwdir_streams(small)
    load(url, small, FOUR_LAYERS)  # compiles
    base = load(url, small, THREE_LAYERS).memory
    peer, three, four = by_turns(
        3,
        timed(partial(peers.pyflwdir_streams, dem)),
        partial(load, url, dem, THREE_LAYERS),
        partial(load, url, dem, FOUR_LAYERS),
    )
    print_heading("Whole process", "Time", "Of pyflwdir's", "Peak memory", "Disk a cell")
    print_row("pyflwdir: route, order, vectorise", duration(peer.seconds), "1", "", "")

    def report(layers: str, path: Path, cost: Cost) -> None:
        cells = cell_count(path)
        print_row(
            f"`load`, {layers} layers, {cells / 1e6:.3g} million cells",
            duration(cost.seconds),
            f"{cost.seconds / peer.seconds:.2f}",
            f"{base / 1e6:.0f} MB + {(cost.memory - base) / cells:.1f} B a cell",
            f"{cost.disk / cells:.0f} B",
        )

    report("three", dem, three)
    report("four", dem, four)
    for path in larger:
        report("three", path, load(url, path, THREE_LAYERS))


def start_up(url: str, small: Path) -> None:
    print_heading("Start-up", "Time")
    print_row("`--help`", duration(seconds(lambda: command(url, "--help"))))
    print_row("`list`", duration(seconds(lambda: command(url, "list"))))
    with tempfile.TemporaryDirectory() as cache:
        for name in ("A first small load, which compiles", "A second"):
            cost = load(url, small, FOUR_LAYERS, NUMBA_CACHE_DIR=cache)
            print_row(name, duration(cost.seconds))


def run(dem: Path, larger: Sequence[Path] = ()) -> None:
    in_memory(dem)
    with harness.scratch_store() as (_, url), harness.sample_of(dem) as small:
        loads(url, dem, small, larger)
        start_up(url, small)


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = harness.arguments(description)
    parser.add_argument(
        "--larger", type=Path, nargs="+", default=[], help="DEMs for one load each of three layers"
    )
    return parser


if __name__ == "__main__":
    options = arguments(__doc__).parse_args()
    with harness.chosen_dem(options) as chosen:
        run(chosen, options.larger)
