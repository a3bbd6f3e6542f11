"""The default plot, rasters and flooded valleys of a stored terrain. Commands run as processes.

python -m benchmarks.water NAME [--url URL] [--kinds hand,slope]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

import topostore
from benchmarks.harness import duration, print_heading, print_row, seconds, stored_arguments

# Links spread evenly over the logarithm of their rank, from the largest river down.
_LINKS = """
SELECT link.id, ST_StartPoint(link.geom) AS site
FROM generate_series(0, 19) AS step, topo.terrain AS t, LATERAL (
    SELECT * FROM topo.thalweg WHERE terrain_id = t.id ORDER BY drainage_area DESC
    OFFSET floor((row_counts ->> 'thalweg')::bigint ^ (step / 20.0)) - 1 LIMIT 1) AS link
WHERE name = %s
"""


def measure_command(label: str, *words: str) -> None:
    start = time.perf_counter()
    line = [sys.executable, "-m", "topostore", *words]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        messages = process.stderr.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(messages)
    elapsed, own = time.perf_counter() - start, used.ru_utime + used.ru_stime
    print_row(label, duration(elapsed), duration(own), f"{used.ru_maxrss / 1024:,.0f} MB")


def main() -> None:
    parser = stored_arguments(__doc__)
    parser.add_argument("--kinds", default="drainage-area,hand,slope", help="of rasters")
    options = parser.parse_args()
    if options.url:
        os.environ["TOPOSTORE_URL"] = options.url
    print_heading("Command", "Time", "Its own CPU time", "Peak memory")
    with tempfile.TemporaryDirectory() as folder:
        for label in ("`plot`, first", "`plot`, again"):
            measure_command(label, "plot", options.terrain, f"{folder}/map.png")
        for kind in filter(None, options.kinds.split(",")):
            words = "raster", options.terrain, f"{folder}/grid.tif", "--kind", kind
            measure_command(f"`raster --kind {kind}`", *words)

    print_heading("Query", "Median", "Slowest")
    with topostore.connect(frames=False) as store:
        terrain, links = store.terrain(options.terrain), store.sql(_LINKS, [options.terrain])
        for label, ask in {
            "`inundation` at 2 m": lambda link: terrain.inundation(link.id, 2),
            "`stage_table` of 1 to 10 m": lambda link: terrain.stage_table(link.id, range(1, 11)),
            "`reservoir` of 10 m": lambda link: terrain.reservoir(link.site, link.site.z + 10),
        }.items():
            times = [seconds(partial(ask, link), 1, warm_up=False) for link in links]
            print_row(label, duration(statistics.median(times)), duration(max(times)))


if __name__ == "__main__":
    main()
