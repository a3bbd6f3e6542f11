"""Rows cut to what a Shapefile holds, with a note on each cut."""

import struct
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from topostore.errors import LimitError
from topostore.tables.rows import Rows

NAME_BYTES, TEXT_BYTES, MOST_COLUMNS, MOST_BYTES = 10, 254, 255, 2**31

# Its numbers are text of a fixed width.
_LARGEST = {"f": 1e22, "i": 10**17, "u": 10**17}
_BYTES_PER_VERTEX, _BYTES_PER_NUMBER, _BYTES_PER_TEXT = 24, 24, 80


def fitted_to_shapefile(rows: Rows) -> tuple[Rows, list[str]]:
    fields = {name: rows[name] for name in rows.columns if name != "geom"}
    _check_size(rows["geom"], fields)
    names, notes = _short_names(list(fields)), []
    if renamed := [f"{name} is {short}" for name, short in names.items() if name != short]:
        notes.append(f"A Shapefile's column names have {NAME_BYTES} bytes: {', '.join(renamed)}.")
    for name, values in fields.items():
        if values.dtype.kind in "OU":
            cut = np.array([text and _cut(str(text), TEXT_BYTES) for text in values], object)
            if changed := sum(bool(a) and str(a) != b for a, b in zip(values, cut, strict=True)):
                fields[name] = cut
                notes.append(
                    f"A Shapefile's texts have {TEXT_BYTES} bytes, so {name} is cut short "
                    f"in {_rows(changed)}. A .gpkg or .fgb file keeps it."
                )
        elif values.dtype.kind in _LARGEST:
            is_large = np.ma.filled(abs(values) >= _LARGEST[values.dtype.kind], False)
            if is_large.any():
                fields[name] = np.ma.masked_where(is_large, values)
                notes.append(
                    f"A Shapefile holds no infinite or huge number, so {name} is NULL "
                    f"in {_rows(is_large.sum())}. A .gpkg or .fgb file keeps it."
                )
    columns = {names[name]: values for name, values in fields.items()}
    return Rows(columns | {"geom": rows["geom"]}, rows.crs), notes


def has_whole_parts(path: Path) -> bool:
    """Whether each file is as long as its header says. GDAL reads a short one without a word."""
    for part in map(path.with_suffix, (".shp", ".shx", ".dbf")):
        with part.open("rb") as file:
            header = file.read(32).ljust(32, b"\xff")
        records, start, width = struct.unpack_from("<IHH", header, 4)
        size = (
            start + records * width if part.suffix == ".dbf" else 2 * int.from_bytes(header[24:28])
        )
        if part.stat().st_size - size not in (0, 1):  # A .dbf may end in a mark.
            return False
    return True


def _check_size(shapes: NDArray[Any], fields: dict[str, NDArray[Any]]) -> None:
    width = sum(
        _BYTES_PER_TEXT if v.dtype == object else _BYTES_PER_NUMBER for v in fields.values()
    )
    size = max(width * len(shapes), _BYTES_PER_VERTEX * shapely.get_num_coordinates(shapes).sum())
    if len(fields) > MOST_COLUMNS or size >= MOST_BYTES:
        raise LimitError(
            f"A Shapefile holds {MOST_COLUMNS} columns and 2 GB, and this layer has more. "
            "Write a .gpkg or .fgb file."
        )


def _short_names(names: list[str]) -> dict[str, str]:
    """A name that fits is kept. The others stay distinct, whatever their case."""
    taken = {"geom", *(name.lower() for name in names if _cut(name, NAME_BYTES) == name)}
    short = {}
    for name in names:
        endings = (f"_{number}" if number > 1 else "" for number in count(1))
        choices = (_cut(name, NAME_BYTES - len(ending)) + ending for ending in endings)
        short[name] = next(one for one in choices if one == name or one.lower() not in taken)
        taken.add(short[name].lower())
    return short


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def _rows(number: int) -> str:
    return f"{number:,} row{'s' * int(number != 1)}"
