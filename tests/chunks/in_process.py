"""Chunks with no cluster, and the comparison of their tables with those of one piece."""

import pickle
from copy import deepcopy
from functools import partial

import numpy as np

from topostore.chunks.reading import read_chunks
from topostore.chunks.tasks import Tasks
from topostore.extraction.geometry import outline
from topostore.extraction.inputs import prepare
from topostore.options import split_options
from topostore.progress import silent
from topostore.tables.columns import Geometries, Labels, Lists, parts_of

LAYERS = "thalwegs,ridges,depressions"


class AtOnce:
    """A cluster whose futures are their results. It fails if a task changes another's."""

    threads = 1

    def submit(self, function, *arguments):
        before = pickle.dumps(arguments[1:])
        result = pickle.dumps(function(*arguments))
        assert pickle.dumps(arguments[1:]) == before
        return pickle.loads(result)

    def result(self, future):
        return deepcopy(future)


def extraction(dem, transform, size, **options):
    reader = size and partial(read_chunks, Tasks(AtOnce()), size)
    return prepare(dem, transform, *split_options({"layers": LAYERS} | options), silent, reader)


def contents(made):
    """Each table's columns as plain arrays, by names such as `thalweg.geom.sizes`."""
    found = {}
    for name, table in made.tables():
        parts = list(parts_of(table))
        parts = [_pasted(parts)] if "rast" in parts[0] else [dict(_plain(part)) for part in parts]
        found |= {f"{name}.{k}": np.concatenate([part[k] for part in parts]) for k in parts[0]}
    found["outline"] = outline(made.grid).coordinates
    return found | {"notes": np.array(made.notes, str), "area": np.array([made.grid.area])}


def _pasted(parts):
    """Block by block, since chunks of a few cells hold no whole tiles."""
    cells = np.full(parts[0]["rast"].shape, np.nan)
    for tiles in (part["rast"] for part in parts):
        top, left, *_ = tiles.block
        cells[top:, left:][: len(tiles.values), : tiles.values.shape[1]] = tiles.values
    cells[cells == tiles.nodata] = np.nan
    return {"id": np.unique(np.concatenate([part["id"] for part in parts])), "rast": cells}


def _plain(table):
    for name, column in table.items():
        if isinstance(column, Geometries):
            yield f"{name}.xyz", column.coordinates[:, :3]
            yield f"{name}.m", column.coordinates[:, 3:]
            yield from ((f"{name}.sizes{i}", np.diff(at)) for i, at in enumerate(column.offsets))
        elif isinstance(column, Lists):
            yield name, column.values[column.offsets[0] : column.offsets[-1]]
            yield f"{name}.sizes", np.diff(column.offsets)
        elif isinstance(column, Labels):
            yield name, column.to_numpy()
        else:
            yield name, np.ma.filled(column, 0)
            yield f"{name}.null", np.ma.getmaskarray(column)


def differences(whole, chunked):
    """Measures may differ by rounding, and nothing else at all."""

    def is_same(name):
        a, b = whole.get(name), chunked.get(name)
        if a is None or b is None or a.shape != b.shape:
            return False
        if a.dtype.kind != "f":
            return np.array_equal(a, b)
        if name.endswith((".xyz", ".rast", "outline")):
            return np.array_equal(a, b, equal_nan=True)
        return np.allclose(a, b, 1e-9, 1e-6, equal_nan=True)

    return [name for name in whole | chunked if not is_same(name)]


def assert_same(dem, transform, sizes, **options):
    """Returns the contents."""
    whole = contents(extraction(dem, transform, None, **options))
    for size in sizes:
        chunked = contents(extraction(dem, transform, size, **options))
        assert differences(whole, chunked) == [], f"in chunks of {size}"
    return whole
