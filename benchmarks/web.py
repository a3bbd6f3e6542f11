"""The map's server on a stored terrain: tiles at every zoom, clicks, and many clients at once.

python -m benchmarks.web NAME [--url URL]
"""

import argparse
import json
import math
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

import topostore
from benchmarks.harness import duration, print_heading, print_row

WORLD = 2 * math.pi * 6_378_137
TILES = {
    "thalwegs": "pbf?layers=thalweg",
    "ridges": "pbf?layers=ridge",
    "depressions": "pbf?layers=depression",
    "all three": "pbf",
    "relief": "webp",
}
# The largest river, and others that are spread evenly over the logarithm of drainage area.
_PLACES = """
SELECT ST_X(place) AS lon, ST_Y(place) AS lat, drainage_area AS area
FROM generate_series(0, %(count)s - 1) AS step, topo.terrain AS t, LATERAL (
    SELECT * FROM topo.thalweg WHERE terrain_id = t.id ORDER BY drainage_area DESC
    OFFSET floor((row_counts ->> 'thalweg')::bigint ^ (step::float8 / %(count)s)) - 1
    LIMIT 1) AS link,
    ST_Transform(ST_LineInterpolatePoint(link.geom, 0.5), 4326) AS place
WHERE name = %(name)s
"""


class Answer(NamedTuple):
    seconds: float
    body: bytes
    is_error: bool = False


def get(url: str) -> Answer:
    start = time.perf_counter()
    try:
        with _DIRECT.open(url) as response:
            body = response.read()
    except OSError as error:
        cause = error.read() if isinstance(error, HTTPError) else str(error).encode()
        print(f"{url}: {cause.decode()}", file=sys.stderr)
        return Answer(time.perf_counter() - start, cause, True)
    return Answer(time.perf_counter() - start, body)


_DIRECT = build_opener(ProxyHandler({}))


@contextmanager
def serving(url: str | None) -> Iterator[str]:
    line = [sys.executable, "-m", "topostore", "serve", "--no-open", "--port", "0"]
    with subprocess.Popen(line + ["--url", url] * bool(url), stdout=subprocess.PIPE) as server:
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.terminate()


def tile_at(lon: float, lat: float, z: int) -> str:
    x, y = 0.5 + lon / 360, 0.5 - math.asinh(math.tan(math.radians(lat))) / (2 * math.pi)
    return f"{z}/{int(x * 2**z)}/{int(y * 2**z)}"


def measure_tiles(root: str, places: list, zooms: range) -> list[str]:
    urls = []
    print_heading("Zoom: largest, slowest", "Tiles", *TILES)
    for z in zooms:
        numbers = sorted({tile_at(place.lon, place.lat, z) for place in places})
        cells = []
        for form in TILES.values():
            own = [f"{root}/{number}.{form}" for number in numbers]
            answers = [get(url) for url in own]
            size, slowest = max(len(a.body) for a in answers), max(a.seconds for a in answers)
            cells.append(f"{size / 1000:.0f} kB, {duration(slowest)}")
            urls += own * (form != "pbf")  # which the page never asks for
        print_row(str(z), str(len(numbers)), *cells)
    return urls


def measure_clicks(root: str, places: list) -> list[str]:
    urls = []
    print_heading("Click", "Median", "Slowest", "Its basin")
    for answer in "basin", "path", "profile":
        own = [f"{root}/{answer}?lon={place.lon}&lat={place.lat}&snap=200" for place in places]
        times = [get(url).seconds for url in own]
        area = places[times.index(max(times))].area
        middle = duration(statistics.median(times))
        print_row(answer, middle, duration(max(times)), f"{area / 1e6:,.0f} km²")
        urls += own
    return urls


def measure_crowd(urls: list[str], clients: int, seconds: float) -> None:
    def client(seed: int) -> list[tuple[float, bool]]:
        choose, outcomes = random.Random(seed).choice, []
        while time.monotonic() < end:
            answer = get(choose(urls))
            outcomes.append((answer.seconds, answer.is_error))
        return outcomes

    end = time.monotonic() + seconds
    with ThreadPoolExecutor(clients) as pool:
        outcomes = [one for own in pool.map(client, range(clients)) for one in own]
    times, errors = zip(*outcomes, strict=True)
    print_heading("Clients", "Seconds", "Requests", "Errors", "Median", "Slowest")
    counts = (f"{count:,g}" for count in (clients, seconds, len(times), sum(errors)))
    print_row(*counts, duration(statistics.median(times)), duration(max(times)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="a terrain with thalwegs, and a CRS on the Earth")
    parser.add_argument("--url", help="default: TOPOSTORE_URL, else the private server")
    parser.add_argument("--places", type=int, default=20, help="where to click and look")
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    with topostore.connect(options.url, frames=False) as store:
        places = list(store.sql(_PLACES, {"name": options.name, "count": options.places}))
    with serving(options.url) as root:
        api, tiles = (f"{root}{part}/{quote(options.name)}" for part in ("api/terrains", "tiles"))
        cell = json.loads(get(f"{api}/description").body)["cell_width"]
        print(f"The first relief tile takes {duration(get(f'{tiles}/0/0/0.webp').seconds)}.")
        with ThreadPoolExecutor(8) as pool:  # Each connection compiles the functions once.
            click = f"{api}/basin?lon={places[0].lon}&lat={places[0].lat}"
            list(pool.map(get, [f"{tiles}/0/0/0.pbf"] * 12 + [click] * 12))
        urls = measure_tiles(tiles, places, range(int(math.log2(WORLD / 64 / cell)) + 2))
        measure_crowd(urls + measure_clicks(api, places), options.clients, options.seconds)


if __name__ == "__main__":
    main()
