"""ASCII grids, with ESRI's header or GRASS's."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from topostore.errors import InputError
from topostore.grid.formats.datasets import damaged, dataset_tile
from topostore.grid.formats.plaintext import (
    chunks,
    number,
    plain_numbers,
    sidecar,
    sidecar_crs,
    sidecar_files,
    text_of,
    with_decimal_points,
)
from topostore.grid.source_raster import SourceRaster, Window
from topostore.grid.sources import Source
from topostore.text import trimmed

_ENTRY = re.compile(
    r"(n?cols|n?rows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?|byteorder"
    r"|north|south|east|west|null|type|multiplier|proj|zone)"
    r"[\s=:]+(\S+)(?:\s+(\S+))?",
    re.IGNORECASE,
)
_GRASS_KEYS = {"north", "south", "east", "west", "rows", "cols", "null", "type", "proj", "zone"}
_SYNONYMS = {"cols": "ncols", "rows": "nrows", "null": "nodata", "nodata_value": "nodata"}
_ANGLE = re.compile(r"([\d.]+)(?::([\d.]+))?(?::([\d.]+))?([NSEW])", re.IGNORECASE)


def is_ascii_grid(start: str) -> bool:
    # R's rasters and ISG geoids also count their columns in a header.
    is_other = re.search(r"(?im)^\W*(\[(general|georeference)\]|begin_of_head)", start)
    return not is_other and bool(re.search(r"(?im)^[^\w\n]*(ncols[\s=:]+|cols\s*:\s*)\d", start))


def ascii_grid_tile(source: Source, start: str) -> SourceRaster:
    header, header_lines, null = _header(source, start)
    try:
        rows, cols = header["nrows"], header["ncols"]
        if not (rows.is_integer() and cols.is_integer() and min(rows, cols) > 0):
            raise InputError(f"{source.name} needs whole nrows and ncols above 0.")
        transform = (_grass_transform if "north" in header else _esri_transform)(header)
    except KeyError as missing:
        raise InputError(f"The header of {source.name} lacks {missing.args[0]}. Add it.") from None
    if not (transform.a > 0 > transform.e and all(map(math.isfinite, transform[:6]))):
        raise InputError(f"The header of {source.name} needs corners, and a cell size above 0.")
    shape = int(rows), int(cols)
    tile = SourceRaster(
        source.name,
        shape,
        transform,
        None,
        np.dtype(np.float64),
        partial(_read, source, shape, header_lines, null),
        header.get("nodata"),
        header.get("multiplier", 1.0),
        files=sidecar_files(source),
        is_in_file=True,
    )
    return _with_sidecars(tile, source)


def _esri_transform(header: dict[str, float]) -> Affine:
    dx = header["dx"] if "dx" in header else header["cellsize"]
    dy = header.get("dy", dx)
    west = header["xllcenter"] - dx / 2 if "xllcenter" in header else header["xllcorner"]
    south = header["yllcenter"] - dy / 2 if "yllcenter" in header else header["yllcorner"]
    return Affine(dx, 0, west, 0, -dy, south + header["nrows"] * dy)


def _grass_transform(header: dict[str, float]) -> Affine:
    dx = (header["east"] - header["west"]) / header["ncols"]
    dy = (header["north"] - header["south"]) / header["nrows"]
    return Affine(dx, 0, header["west"], 0, -dy, header["north"])


def _header(source: Source, start: str) -> tuple[dict[str, float], int, str | None]:
    """Its numbers, its count of lines, and the word that stands for no data, if one does."""
    header: dict[str, float] = {}
    last, null = 0, None
    for line, text in enumerate(start.split("\n"), 1):
        entry = _ENTRY.fullmatch(trimmed(text))
        key = entry[1].lower().replace("centre", "center") if entry else ""
        # Without its colon, "null" or "north" is a value or a title.
        if entry and (key not in _GRASS_KEYS or ":" in text):
            key, last = _SYNONYMS.get(key, key), line
            if key == "nodata" and not re.search(r"\d|inf", entry[2], re.IGNORECASE):
                null = entry[2]
            elif key not in ("byteorder", "type", "proj", "zone"):
                header[key] = _header_number(entry[2], line, source)
            if key == "cellsize" and entry[3]:
                header["dy"] = _header_number(entry[3], line, source)
        elif header and text.strip():
            break
    return header, last, null


def _header_number(word: str, line: int, source: Source) -> float:
    if angle := _ANGLE.fullmatch(word):  # as GRASS writes degrees: 45:30:15N
        parts = (number(part or "0", line, source) for part in angle.groups()[:3])
        degrees = sum(part / 60**at for at, part in enumerate(parts))
        return -degrees if angle[4] in "SWsw" else degrees
    return number(word.replace(",", "."), line, source)


def _with_sidecars(tile: SourceRaster, source: Source) -> SourceRaster:
    """GDAL knows the CRS, unit and scale in an .aux.xml."""
    if re.search(rb"<(SRS|Scale|Offset|UnitType)", sidecar(source, f"{source.suffix}.aux.xml")):
        with suppress(InputError):
            known = dataset_tile(source, None)
            scale = known.scale * tile.scale
            tile = replace(tile, crs=known.crs, scale=scale, offset=known.offset, unit=known.unit)
    notes: list[str] = []
    return replace(tile, crs=tile.crs or sidecar_crs(source, notes), notes=tuple(notes))


def _read(
    source: Source, shape: tuple[int, int], header_lines: int, null: str | None, window: Window
) -> Iterator[NDArray[np.float64]]:
    """Line breaks carry no meaning in this format, so all values are counted."""
    rows, cols = window
    row, left_over = 0, np.empty(0)
    with text_of(source) as text:
        for line, chunk in chunks(text, header_lines):
            if null:
                chunk = re.sub(rf"(?<!\S){re.escape(null)}(?!\S)", "nan", chunk)
            values = np.concatenate([left_over, _values(chunk, line, source)])
            whole = len(values) // shape[1]
            strip, left_over = np.split(values, [whole * shape[1]])
            wanted = slice(max(rows.start - row, 0), max(rows.stop - row, 0))
            yield strip.reshape(whole, shape[1])[wanted, cols]
            row += whole
    count = row * shape[1] + len(left_over)
    if count != shape[0] * shape[1]:
        promised = f"{shape[0]:,} rows of {shape[1]:,}"
        raise damaged(source, f"it has {count:,} values, and its header promises {promised}")


def _values(chunk: str, line: int, source: Source) -> NDArray[np.float64]:
    chunk = with_decimal_points(chunk, line, source).replace("\x1a", "")
    if (values := plain_numbers(chunk)) is not None:
        return values
    if "*" in chunk:
        chunk = re.sub(r"(?<!\S)\*(?!\S)", "nan", chunk)
    try:
        return np.array(chunk.split(), np.float64)
    except ValueError:
        lines = enumerate(chunk.split("\n"), line)
        return np.array([number(word, at, source) for at, text in lines for word in text.split()])
