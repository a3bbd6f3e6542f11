"""From the arguments of a load to an extraction that is ready to run."""

from dataclasses import fields
from pathlib import PurePath
from typing import Any

import numpy as np
from affine import Affine

from topostore.addresses import redact
from topostore.errors import InputError
from topostore.extraction.memory import bytes_per_cell
from topostore.extraction.options import ExtractOptions
from topostore.extraction.pipeline import Extraction
from topostore.grid.dem import Dem, as_grid
from topostore.grid.model import Grid
from topostore.grid.options import ReadOptions
from topostore.grid.sources import listed
from topostore.progress import Progress

_WRAPPERS = (".zip", ".gz")


def split_options(options: dict[str, Any]) -> tuple[ReadOptions, ExtractOptions]:
    """Share out keyword arguments."""
    reading, extracting = ([f.name for f in fields(kind)] for kind in (ReadOptions, ExtractOptions))
    if unknown := sorted(options.keys() - {*reading, *extracting}):
        raise InputError(
            f"Unknown option {unknown[0]!r}. The options are {', '.join(extracting + reading)}."
        )
    return (
        ReadOptions(**{name: options[name] for name in reading if name in options}),
        ExtractOptions(**{name: options[name] for name in extracting if name in options}),
    )


def default_name(dem: Dem) -> str:
    """The stem of the first file."""
    if isinstance(dem, np.ndarray | Grid):
        raise InputError("An array or a Grid has no file to be named after. Give a name.")
    path = PurePath(redact(str(listed(dem)[0])))
    return (path.with_suffix("") if path.suffix.lower() in _WRAPPERS else path).stem


def prepare(
    dem: Dem,
    transform: Affine | None,
    reading: ReadOptions,
    extracting: ExtractOptions,
    progress: Progress,
) -> Extraction:
    progress("reading")
    grid = as_grid(dem, transform, reading, bytes_per_cell=bytes_per_cell(extracting))
    return Extraction(grid, extracting)
