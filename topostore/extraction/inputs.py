"""From the arguments of a load to an extraction that is ready to run."""

from dataclasses import replace
from typing import Any

from affine import Affine

from topostore.extraction.memory import bytes_per_cell
from topostore.extraction.pipeline import Extraction
from topostore.grid.dem import Dem, as_grid
from topostore.grid.model import Grid
from topostore.grid.mosaic import PartReader
from topostore.input_files import input_paths
from topostore.options import READING, ExtractOptions, ReadOptions, refuse_unknown
from topostore.progress import Progress


def prepare(
    dem: Dem,
    transform: Affine | None,
    reading: ReadOptions,
    extracting: ExtractOptions,
    progress: Progress,
    reader: PartReader | None = None,
) -> Extraction:
    others = extracting.culverts, extracting.sinks, extracting.rivers, extracting.walls
    rate = bytes_per_cell(extracting)
    grid = read_dem(dem, transform, reading, rate, progress, *others, reader=reader)
    return Extraction(grid, extracting)


def read_dem(
    dem: Dem,
    transform: Affine | None,
    options: ReadOptions | dict[str, Any],
    bytes_per_cell: float,
    progress: Progress,
    *other_inputs: Any,
    reader: PartReader | None = None,
) -> Grid:
    """The grid, whose `files` are all that no result may replace."""
    if isinstance(options, dict):
        refuse_unknown(options, READING)
        options = ReadOptions(**options)
    progress("reading")
    grid = as_grid(
        dem, transform, options, bytes_per_cell=bytes_per_cell, progress=progress, reader=reader
    )
    files = tuple(dict.fromkeys(grid.files + input_paths(options.clip, *other_inputs)))
    return grid if files == grid.files else replace(grid, files=files)
