"""What the benchmarks share: a DEM, a scratch store, a clock and a table."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from rasterio.windows import Window
from scipy import ndimage

import topostore
from topostore.grid import read_grid
from topostore.products.sample import sample_grid
from topostore.server.private import PrivateServer
from topostore.store.terrains import Connection


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    about = "a real DEM, or its tiles; default: a synthetic one, which flatters the load"
    parser.add_argument("dem", nargs="*", type=Path, help=about)
    parser.add_argument("--millions", type=float, default=16, help="cells of the DEM to make")
    return parser


def stored_arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("terrain", help="the name of a stored terrain")
    parser.add_argument("--url", help="its store; default: that of the commands")
    return parser


@contextmanager
def chosen_dem(options: argparse.Namespace) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        made = Path(folder) / "made.tif"
        if len(options.dem) == 1:
            yield options.dem[0]
        else:
            yield one_file(options.dem, made) if options.dem else make_dem(options.millions, made)


def one_file(tiles: Sequence[Path], path: Path, *, rounded: bool = False) -> Path:
    """Float32 metres, which every peer reads."""
    grid = read_grid(tiles)
    z = np.nan_to_num(grid.heights.round() if rounded else grid.heights, nan=-9999)
    return _write(path, z, crs=grid.crs, transform=grid.transform)


def make_dem(millions: float, path: Path) -> Path:
    """The sample's valleys stretched to 1 m cells, under seeded roughness that makes pits."""
    coarse = sample_grid().heights
    zoom = (millions * 1e6 / coarse.size) ** 0.5
    z = ndimage.zoom(coarse * np.float32(zoom / 200), zoom, mode="nearest")
    z += ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(z.shape, "f4"), 2)
    return _write(path, z, crs="EPSG:32616", transform=Affine(1, 0, 730_000, 0, -1, 4_070_000))


def _write(path: Path, z: NDArray[Any], **place: Any) -> Path:
    size = {"height": z.shape[0], "width": z.shape[1], "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", **place, **size, nodata=-9999, tiled=True) as target:
        target.write(z, 1)
    return path


@contextmanager
def sample_of(dem: Path) -> Iterator[Path]:
    """Up to 300 × 300 cells from the middle, in the same type, so that the same code compiles."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / "small.tif"
        with rasterio.open(dem) as source:
            height, width = min(source.height, 300), min(source.width, 300)
            window = Window(
                (source.width - width) // 2, (source.height - height) // 2, width, height
            )
            place = {"height": height, "width": width, "transform": source.window_transform(window)}
            with rasterio.open(target, "w", **source.meta | place | {"driver": "GTiff"}) as part:
                part.write(source.read(window=window))
        yield target


@contextmanager
def scratch_store() -> Iterator[tuple[topostore.Store, str]]:
    """A new private server with its usual, durable settings; and its URL."""
    with tempfile.TemporaryDirectory() as folder:
        server = PrivateServer(Path(folder))
        try:
            url = server.start()
            with topostore.connect(url) as store:
                yield store, url
        finally:
            server.stop()


def seconds(work: Callable[[], object], runs: int = 3, warm_up: bool = True) -> float:
    """The median wall time."""
    if warm_up:
        work()
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def query_time(connection: Connection, query: str, parameters: Any, runs: int = 3) -> float:
    """With the rows fetched."""
    return seconds(
        lambda: connection.execute(query, parameters, binary=True).fetchall(), runs, runs > 1
    )


def duration(elapsed: float) -> str:
    return f"{elapsed:.3g} s" if elapsed >= 1 else f"{elapsed * 1000:.3g} ms"


def print_heading(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: str) -> None:
    """A line of a Markdown table."""
    print("| " + " | ".join(cells) + " |", flush=True)
