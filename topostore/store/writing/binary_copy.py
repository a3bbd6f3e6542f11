"""Columnar tables in PostgreSQL's binary COPY format, in bounded chunks and with no row objects.

A row is a count of fields, then each field as a big-endian length and its bytes. Geometries are
little-endian EWKB.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from topostore.kernels.compiled import Array
from topostore.kernels.packing import copy_pieces
from topostore.tables.columns import Column, Geometries, Labels, Lists, Table

_HEADER, _TRAILER = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"
_CHUNK_BYTES = 2 << 20
_SCALARS = {
    "boolean": "?",
    "smallint": ">i2",
    "integer": ">i4",
    "bigint": ">i8",
    "real": ">f4",
    "double precision": ">f8",
}
_ELEMENT_OIDS = {"integer": 23, "double precision": 701}
_WKB_TYPES = {"Point": 1, "LineString": 2, "Polygon": 3, "MultiLineString": 5, "MultiPolygon": 6}
_HAS_SRID = 0x20000000
_DIMENSION_FLAGS = {2: 0, 3: 0x80000000, 4: 0xC0000000}


class _Field(NamedTuple):
    sizes: Array
    """Bytes in each row, the length word included."""
    write: Callable[[Array, Array], None]
    """Takes the buffer and each row's place in it."""


def copy_data(table: Table, types: Mapping[str, str], srid: int) -> Iterator[bytes | memoryview]:
    """The stream for a binary COPY of the table's columns, which have these SQL types."""
    yield _HEADER
    for first, stop in pairwise(_chunk_limits(table)):
        fields = [_fixed(_records(stop - first, (">i2", len(table))))]
        fields += [_field(column, types[name], first, stop, srid) for name, column in table.items()]
        sizes = np.sum([field.sizes for field in fields], axis=0)
        places = np.cumsum(sizes) - sizes
        buffer = np.empty(sizes.sum(), np.uint8)
        for field in fields:
            field.write(buffer, places)
            places += field.sizes
        yield buffer.data
    yield _TRAILER


def _chunk_limits(table: Table) -> list[int]:
    count = len(table["id"])
    before = np.arange(count + 1) * 12 * len(table)
    for column in table.values():
        if isinstance(column, Geometries) and column.offsets:
            vertices = column.offsets[-1]
            for offsets in column.offsets[-2::-1]:
                vertices = offsets[vertices]
            before += vertices * 8 * column.coordinates.shape[1]
    limits = np.searchsorted(before, np.arange(0, before[-1], _CHUNK_BYTES))
    return np.unique(np.append(limits, count)).tolist()


def _field(column: Column, sql_type: str, first: int, stop: int, srid: int) -> _Field:
    if isinstance(column, Geometries):
        return _geometries(column, first, stop, srid)
    if isinstance(column, Labels):
        return _labels(column.codes[first:stop], column.names)
    if isinstance(column, Lists):
        offsets = column.offsets[first : stop + 1]
        return _lists(column.values, offsets, sql_type.removesuffix("[]"))
    assert isinstance(column, np.ndarray)
    return _scalars(column[first:stop], np.dtype(_SCALARS[sql_type]))


def _records(count: int, *parts: tuple[Any, Any]) -> Array:
    """Packed records, from the type and the values of each part."""
    records = np.empty(count, [(f"f{i}", dtype) for i, (dtype, _) in enumerate(parts)])
    for i, (_, values) in enumerate(parts):
        records[f"f{i}"] = values
    return records


def _put(buffer: Array, places: Array, source: Array, starts: Array, sizes: Array) -> None:
    where = (np.ascontiguousarray(part, np.int64) for part in (places, starts, sizes))
    places, starts, sizes = where
    copy_pieces(buffer, places, source.reshape(-1).view(np.uint8), starts, sizes)


def _fixed(records: Array, sizes: Array | None = None) -> _Field:
    """The first `sizes` bytes of each record; by default, all."""
    kept = np.full(len(records), records.itemsize) if sizes is None else sizes
    starts = np.arange(len(records)) * records.itemsize
    return _Field(kept, lambda buffer, places: _put(buffer, places, records, starts, kept))


def _headed(heads: Array, items: Array, offsets: Array) -> _Field:
    """Each head, then its run of `items`, which are contiguous and start with the first run."""
    limits = (offsets - offsets[0]) * items[:1].nbytes
    sizes = np.diff(limits)

    def write(buffer: Array, places: Array) -> None:
        _fixed(heads).write(buffer, places)
        _put(buffer, places + heads.itemsize, items, limits[:-1], sizes)

    return _Field(heads.itemsize + sizes, write)


def _scalars(values: Array, dtype: np.dtype[Any]) -> _Field:
    length = np.where(np.ma.getmaskarray(values), -1, dtype.itemsize)
    records = _records(len(values), (">i4", length), (dtype, np.ma.getdata(values)))
    return _fixed(records, 4 + np.maximum(length, 0))


def _labels(codes: Array, names: tuple[str, ...]) -> _Field:
    encoded = np.array([name.encode() for name in names])
    length = np.strings.str_len(encoded)[codes]
    return _fixed(
        _records(len(codes), (">i4", length), (encoded.dtype, encoded[codes])), 4 + length
    )


def _lists(values: Array, offsets: Array, element_type: str) -> _Field:
    dtype, counts = np.dtype(_SCALARS[element_type]), np.diff(offsets)
    values = values[offsets[0] : offsets[-1]]
    elements = _records(len(values), (">i4", dtype.itemsize), (dtype, values))
    # After the length: dimensions, whether any is NULL, the element type, count, first index.
    words = (20 + counts * elements.itemsize, 1, 0, _ELEMENT_OIDS[element_type], counts, 1)
    return _headed(_records(len(counts), *((">i4", word) for word in words)), elements, offsets)


def _geometries(column: Geometries, first: int, stop: int, srid: int) -> _Field:
    levels = []
    for offsets in reversed(column.offsets):
        levels.append(offsets[first : stop + 1] - offsets[first])
        first, stop = offsets[first], offsets[stop]
    vertices = np.ascontiguousarray(column.coordinates[first:stop], "<f8")
    flags, vertex_size = _DIMENSION_FLAGS[vertices.shape[1]], 8 * vertices.shape[1]

    def heads(body_sizes: Array, *rest: tuple[Any, Any]) -> Array:
        length = 9 + 4 * len(rest) + body_sizes
        kind = _WKB_TYPES[column.kind] | flags | _HAS_SRID
        return _records(
            len(length), (">i4", length), ("u1", 1), ("<u4", kind), ("<i4", srid), *rest
        )

    if column.kind == "Point":
        offsets = np.arange(len(vertices) + 1)
        return _headed(heads(np.full(len(vertices), vertex_size)), vertices, offsets)
    if column.kind == "LineString":
        counts = np.diff(levels[0])
        return _headed(heads(counts * vertex_size, ("<u4", counts)), vertices, levels[0])

    part_type = _WKB_TYPES[column.kind.removeprefix("Multi")] | flags
    counts = np.diff(levels[1])
    part_heads = _records(len(counts), ("u1", 1), ("<u4", part_type), ("<u4", counts))
    if column.kind == "MultiLineString":
        parts = _headed(part_heads, vertices, levels[1])
    else:
        counts = np.diff(levels[2])
        rings = _headed(_records(len(counts), ("<u4", counts)), vertices, levels[2])
        parts = _nested(lambda _: part_heads, rings, levels[1])
    return _nested(lambda sizes: heads(sizes, ("<u4", np.diff(levels[0]))), parts, levels[0])


def _nested(heads_for: Callable[[Array], Array], inner: _Field, offsets: Array) -> _Field:
    """Each head, made from the size of what follows it, then its run of rows of `inner`."""
    before = np.append(0, np.cumsum(inner.sizes))
    sizes = np.diff(before[offsets])
    heads = heads_for(sizes)

    def write(buffer: Array, places: Array) -> None:
        _fixed(heads).write(buffer, places)
        shift = places + heads.itemsize - before[offsets[:-1]]
        inner.write(buffer, before[:-1] + np.repeat(shift, np.diff(offsets)))

    return _Field(heads.itemsize + sizes, write)
