"""Whole networks, and the longest path of the largest basin, on a stored terrain."""

import topostore
from benchmarks.harness import duration, print_heading, print_row, query_time, stored_arguments
from topostore.store.terrains import open_connection

AREAS = {"thalwegs": 1e6, "horton_table": 1e6, "subbasins": 100e6}


def run(terrain: topostore.Terrain) -> None:
    with open_connection(terrain.engine) as connection:

        def timed(function: str, argument: float) -> float:
            query = f"SELECT * FROM topo.{function}(%s, %s)"
            return query_time(connection, query, [terrain.name, argument], 5)

        print_heading("Function", "Time")
        for function, area in AREAS.items():
            print_row(f"`{function}` at {area / 1e6:g} km²", duration(timed(function, area)))
        basin, path = timed("basin", 1), timed("longest_flow_path", 1)
        print_row("The largest `basin`", duration(basin))
        print_row("Its `longest_flow_path`", f"{duration(path)}: {path / basin:.2f} of that")


if __name__ == "__main__":
    options = stored_arguments(__doc__).parse_args()
    with topostore.connect(options.url) as store:
        run(store.terrain(options.terrain))
