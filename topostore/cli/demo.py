"""`topostore demo`."""

import shlex
import shutil
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from topostore.cli.console import Url, print_columns, stages

if TYPE_CHECKING:
    from topostore.api.store import Store

_QUESTIONS = {
    "The streams that drain at least 1 km², by Strahler order": """
SELECT strahler, count(*) AS reaches, round(sum(length) / 1000) AS km
FROM topo.thalwegs({name}, 1e6) GROUP BY strahler ORDER BY strahler""",
    "The basin at a gauge, moved up to 300 m onto its stream": """
SELECT round(area / 1e6) AS km2, round(snap_distance) AS moved_m, touches_edge
FROM topo.basin_at({name}, ST_Point(-84.193, 36.585), snap_radius => 300)""",
    "The three depressions that hold most": """
SELECT id, depth, round(area / 1e4) AS hectares, round(volume / 1e6) AS million_m3
FROM topo.depressions({name}) WHERE parent_id IS NULL ORDER BY volume DESC LIMIT 3""",
}


def demo(
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="Where to draw the map.")
    ] = "topostore-demo.png",
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The name to load it under.")
    ] = "demo",
    url: Url = None,
) -> None:
    """Load a real sample DEM, ask it some questions, and draw its map.

    A second run uses the terrain that is there. A terrain of your own is never replaced.

    Example: topostore demo -o map.png
    """
    from topostore.api.sample import load_sample
    from topostore.api.store import connect
    from topostore.api.targets import check_target

    check_target("plot", output)  # before a server is started
    store = connect(url, frames=False)
    check_target("plot", output, store)
    with stages() as progress:
        load_sample(store, name, progress)
        progress("drawing")
        store.terrain(name).plot(output)
    info = store.terrain(name).info
    print(
        f"The terrain {name!r} is the Jacksboro fault in Tennessee: {info.cell_count:,} cells, "
        f"{info.area / 1e6:,.0f} km²."
    )
    _print_answers(store, name)
    print(f"\nIts map is in {output}.\n")
    _print_next_steps(store, name, info.layer_schema, url)


def _print_answers(store: "Store", name: str) -> None:
    from psycopg.sql import SQL

    for question, template in _QUESTIONS.items():
        query = SQL(template).format(name=name).as_string()
        rows = store.sql(query)
        print(f"\n-- {question}{query};\n")
        print_columns([rows.columns, *([_text(value) for value in row] for row in rows)])


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _print_next_steps(store: "Store", name: str, schema: str, url: str | None) -> None:
    server = store.engine.url
    flag, argument = (" --url URL", "URL") if url else ("", "")
    place = {"host": server.host, "port": server.port, "database": server.database}
    known = ", ".join(f"{k} {v}" for k, v in (place | {"user": server.username}).items() if v)
    if not shutil.which("topostore"):
        python = shlex.quote(sys.executable)
        print(f"Your PATH has no `topostore`. For it, write: {python} -m topostore\n")
    print_columns(
        [
            ("Pictures", f"topostore plot {shlex.quote(name)} river.png --kind profile{flag}"),
            ("SQL", f'psql "$(topostore db url{flag})"'),
            ("Python", f"topostore.connect({argument}).terrain({name!r}).thalwegs(min_area=1e6)"),
            ("QGIS", f"topostore export {shlex.quote(name)} demo.qgs{flag}"),
            ("Any GIS", f"{known}, schema {schema}".removeprefix(", ")),
            ("", f"`topostore db url{flag}` shows the password"),
            ("Your DEM", f"topostore load dem.tif{flag}"),
        ]
    )
    print(f"\nTo explore it in your browser, run: topostore serve {shlex.quote(name)}{flag}")
