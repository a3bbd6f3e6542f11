"""Conditioning, floods, lakes and pictures."""

import tempfile
from pathlib import Path

import topostore
from benchmarks.harness import (
    arguments,
    chosen_dem,
    duration,
    print_heading,
    print_row,
    scratch_store,
    seconds,
)
from topostore.products.flooding import flood
from topostore.products.plots import plot
from topostore.store.terrains import fetch

_BY_SIZE = "SELECT id, cell_count FROM topo.depressions(%s) ORDER BY cell_count, id"


def run(dem: Path) -> None:
    print_heading("Work", "Time")
    for method in ("fill", "carve"):
        elapsed = seconds(lambda method=method: topostore.condition(dem, method))
        print_row(f"`condition`, {method}, without writing", duration(elapsed))
    with scratch_store() as (store, _), tempfile.TemporaryDirectory() as folder:
        engine, name = store.engine, store.load(dem, layers="thalwegs,ridges,depressions").name
        print_row("`flood` of 0.02 m, stored", duration(seconds(lambda: flood(engine, name, 0.02))))
        hollows = fetch(engine, _BY_SIZE, [name])
        for label, index in (("median", len(hollows) // 2), ("largest", -1)):
            hollow, cells = hollows[index]
            asked = ("SELECT * FROM topo.lake(%s, %s)", [name, hollow])
            elapsed = seconds(lambda asked=asked: fetch(engine, *asked))
            print_row(f"`lake`, the {label} ({cells:,} cells)", duration(elapsed))
        elapsed = seconds(lambda: plot(engine, name, Path(folder) / "map.png"))
        print_row("`plot`, the default map", duration(elapsed))


if __name__ == "__main__":
    with chosen_dem(arguments(__doc__).parse_args()) as path:
        run(path)
