"""From the arguments of a load to an extraction that is ready to run."""

from dataclasses import fields, replace
from typing import Any

from affine import Affine

from topostore.errors import InputError
from topostore.extraction.memory import bytes_per_cell
from topostore.extraction.options import ExtractOptions
from topostore.extraction.pipeline import Extraction
from topostore.grid.dem import Dem, as_grid
from topostore.grid.model import Grid
from topostore.grid.options import ReadOptions
from topostore.input_files import input_paths
from topostore.progress import Progress


def split_options(options: dict[str, Any]) -> tuple[ReadOptions, ExtractOptions]:
    """Share out keyword arguments."""
    reading, extracting = ([f.name for f in fields(kind)] for kind in (ReadOptions, ExtractOptions))
    _refuse_unknown(options, extracting + reading)
    return (
        ReadOptions(**{name: options[name] for name in reading if name in options}),
        ExtractOptions(**{name: options[name] for name in extracting if name in options}),
    )


def prepare(
    dem: Dem,
    transform: Affine | None,
    reading: ReadOptions,
    extracting: ExtractOptions,
    progress: Progress,
) -> Extraction:
    others = extracting.culverts, extracting.sinks
    grid = read_dem(dem, transform, reading, bytes_per_cell(extracting), progress, *others)
    return Extraction(grid, extracting)


def read_dem(
    dem: Dem,
    transform: Affine | None,
    options: ReadOptions | dict[str, Any],
    bytes_per_cell: float,
    progress: Progress,
    *other_inputs: Any,
) -> Grid:
    """The grid, whose `files` are all that no result may replace."""
    if isinstance(options, dict):
        _refuse_unknown(options, [field.name for field in fields(ReadOptions)])
        options = ReadOptions(**options)
    progress("reading")
    grid = as_grid(dem, transform, options, bytes_per_cell=bytes_per_cell, progress=progress)
    files = tuple(dict.fromkeys(grid.files + input_paths(options.clip, *other_inputs)))
    return grid if files == grid.files else replace(grid, files=files)


def _refuse_unknown(options: dict[str, Any], known: list[str]) -> None:
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")
