"""The other tools' runs, as their users would make them."""

from collections.abc import Callable
from pathlib import Path

import pyflwdir
import rasterio
from whitebox_workflows import WbEnvironment

STREAM_CELLS = 200

OVERFLOW = f"""
import pathlib, sys, tempfile, time
import overflow
for dem in sys.argv[2:]:
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        filled, ways, areas = (f"{{folder}}/{{name}}.tif" for name in ("filled", "ways", "areas"))
        overflow.fill(dem, filled)
        overflow.flow_direction(filled, ways)
        overflow.accumulation(ways, areas)
        overflow.streams(areas, ways, folder, {STREAM_CELLS})
pathlib.Path(sys.argv[1]).write_text(str(time.perf_counter() - start))
"""
"""A program for a Python that has overflow-hydro, whose NumPy is too old to share ours.

It takes a file for the seconds that the last DEM took, then the DEMs.
"""


def pyflwdir_directions(dem: Path) -> pyflwdir.FlwdirRaster:
    with rasterio.open(dem) as source:
        nodata = -9999 if source.nodata is None else source.nodata
        degrees = bool(source.crs and source.crs.is_geographic)
        return pyflwdir.from_dem(source.read(1), nodata, transform=source.transform, latlon=degrees)


def pyflwdir_streams(dem: Path) -> pyflwdir.FlwdirRaster:
    """Route, order and vectorise, at the detail that a load stores by default."""
    routed = pyflwdir_directions(dem)
    is_stream = routed.upstream_area() >= STREAM_CELLS
    routed.streams(mask=is_stream, strord=routed.stream_order(mask=is_stream))
    return routed


def whitebox_routing(
    dem: Path, tool: str = "d8_flow_accum", target: Path | None = None
) -> Callable[[], None]:
    """Reads the DEM now. The result fills it, accumulates, and writes `target` if there is one."""
    whitebox = WbEnvironment()
    whitebox.verbose = False
    raster, hydrology = whitebox.read_raster(str(dem)), whitebox.hydrology

    def route() -> None:
        filled = hydrology.depressions_storage.fill_depressions(dem=raster)
        area = getattr(hydrology.flow_routing, tool)(input=filled, out_type="ca")
        if target:
            whitebox.write_raster(area, str(target))
        for made in (filled, area):
            whitebox.remove_raster_from_memory(made)

    return route
