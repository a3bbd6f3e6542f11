"""Borders in chunks: each traces its own pieces of them, which are then stitched."""

from collections.abc import Iterable

import numpy as np

from topostore.chunks.chunk import Chunk
from topostore.chunks.field import Field, joined
from topostore.extraction.geometry import trace_cell_borders
from topostore.kernels.borders import Borders, trace_borders
from topostore.kernels.compiled import Array
from topostore.kernels.stitching import stitch


@trace_cell_borders.in_chunks
def _trace_cell_borders(labels: Field) -> Borders:
    return stitched(labels.each(_own_cell_borders, labels))


def _own_cell_borders(chunk: Chunk, labels: Array) -> list[Array]:
    return own_borders(chunk, labels, labels, np.zeros(labels.shape, np.uint8))


def stitched(results: Iterable[tuple[Chunk, list[Array]]]) -> Borders:
    row, col, sizes, left, right = joined(pieces for _, pieces in results)
    return stitch(Borders(row, col, np.append(0, np.cumsum(sizes, dtype=np.int64)), left, right))


def own_borders(chunk: Chunk, north: Array, south: Array, split: Array) -> list[Array]:
    """The columns of `Borders`, with sizes for offsets. A border is that of its higher label."""
    top, left, bottom, right = chunk.box
    is_cut = np.zeros(chunk.shape, bool)
    is_cut[top : bottom + 1, left : right + 1] = True
    is_cut[top + 1 : bottom, left + 1 : right] = False
    lines = trace_borders(north, south, split, np.flatnonzero(is_cut))
    row, col, firsts, sizes = lines.row, lines.col, lines.offsets[:-1], np.diff(lines.offsets)

    down, across = np.sign(row[firsts + 1] - row[firsts]), np.sign(col[firsts + 1] - col[firsts])
    aside = np.where(lines.left > lines.right, 0.25, -0.25)
    r, c = row[firsts] + down / 2 - aside * across, col[firsts] + across / 2 + aside * down
    is_own = (top < r) & (r < bottom) & (left < c) & (c < right)

    # A piece between two cuts may be part of a ring, which is to start at its first vertex.
    vertex, lasts = row * np.int32(chunk.shape[1]) + col, firsts + sizes - 1
    is_between = is_own & is_cut.take(vertex[firsts]) & is_cut.take(vertex[lasts])
    least = np.minimum.reduceat(vertex, firsts) if len(firsts) else firsts
    is_between &= (least != vertex[firsts]) & (least != vertex[lasts])
    is_joint = vertex == np.repeat(np.where(is_between, least, -1), sizes)
    before = np.flatnonzero(is_joint) - firsts[is_between] + 1

    chosen = np.repeat(np.arange(len(vertex)), np.repeat(is_own, sizes) + is_joint.astype(np.int8))
    line = np.repeat(np.arange(len(sizes)), is_own + is_between.astype(np.int8))
    sizes, halves = sizes[line].astype(np.int32), np.flatnonzero(np.diff(line) == 0)
    sizes[halves], sizes[halves + 1] = before, sizes[halves] - before + 1
    places = row[chosen] + chunk.rows.start, col[chosen] + chunk.cols.start
    return [*places, sizes, lines.left[line], lines.right[line]]
