"""A load in chunks against one in one piece: its time, and the memory of all its processes."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import rasterio
import rasterio.shutil
from affine import Affine

from benchmarks.harness import duration, print_heading, print_row, scratch_store
from topostore import Store

LAYERS = "thalwegs,ridges,depressions"


def measure(store: Store, url: str, label: str, *arguments: object) -> None:
    """The whole command, committed and indexed. The server's memory is not counted."""
    command = [sys.executable, "-m", "topostore", "load", *map(str, arguments)]
    command += ["--name", "timed", "--layers", LAYERS, "--url", url]
    start, peak, own_peak = time.perf_counter(), 0, 0
    load = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while load.poll() is None:
        with suppress(psutil.Error):
            sizes = [one.memory_info().rss for one in (load, *load.children(recursive=True))]
            peak, own_peak = max(peak, sum(sizes)), max(own_peak, sizes[0])
        time.sleep(0.2)
    elapsed = time.perf_counter() - start
    assert load.returncode == 0
    terrain = store.terrain("timed")
    cells = f"{terrain.cell_count / 1e6:,.1f}", f"{terrain.height * terrain.width / 1e6:,.0f}"
    print_row(label, *cells, duration(elapsed), f"{peak / 1e9:.2f} GB", f"{own_peak / 1e9:.2f} GB")
    store.drop("timed")


def far_copies(tiles: list[Path], folder: Path, cells: int) -> None:
    """A VRT of each tile, moved south-east by so many cells."""
    for tile in tiles:
        copy = folder / f"far_{tile.stem}.vrt"
        rasterio.shutil.copy(tile.resolve(), copy, driver="VRT")
        with rasterio.open(copy, "r+") as moved:
            moved.transform = moved.transform @ Affine.translation(cells, cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tiles", nargs="+", type=Path)
    parser.add_argument("--part", nargs="+", type=Path, help="some tiles, to see how costs grow")
    parser.add_argument("--far", type=int, metavar="CELLS", help="also with a copy so far away")
    parser.add_argument("--only-chunks", action="store_true")
    parser.add_argument("--chunk-size", default=2048)
    parser.add_argument("--sea-level")
    options = parser.parse_args()
    reading = ["--sea-level", options.sea_level] if options.sea_level else []
    chunks = [*reading, "--chunk-size", options.chunk_size]
    print_heading("Load", "Million cells", "In a box of", "Time", "Memory", "The command's own")
    with scratch_store() as (store, url), tempfile.TemporaryDirectory() as folder:
        if options.part:
            measure(store, url, "The part, in chunks", *options.part, *chunks)
        if not options.only_chunks:
            measure(store, url, "In one piece", *options.tiles, *reading)
        measure(store, url, "In chunks", *options.tiles, *chunks)
        if options.far:
            far_copies(options.tiles, Path(folder), options.far)
            copies = sorted(Path(folder).glob("*.vrt"))
            measure(store, url, "With a far copy, in chunks", *options.tiles, *copies, *chunks)


if __name__ == "__main__":
    main()
