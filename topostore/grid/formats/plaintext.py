"""What the text formats share.

GDAL reads them, but takes a word in an ASCII grid for 0, ignores surplus values, narrows
XYZ heights to float32, needs XYZ points sorted, and knows neither UTF-16 nor a byte-order mark.
"""

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from topostore.errors import InputError
from topostore.grid.formats.datasets import crs_in_prj, damaged
from topostore.grid.sources import Source
from topostore.text import MISSING, as_text, trimmed

CHARACTERS_PER_CHUNK = 1 << 20
LARGEST_SIDECAR = 1 << 22
# Less text than this is not worth loading a compiled kernel for.
WORTH_A_KERNEL = 1 << 15


@contextmanager
def text_of(source: Source) -> Iterator[IO[str]]:
    try:
        with source.open() as stream, as_text(stream) as text:
            yield text
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise damaged(source, str(error)) from error
    except (OSError, RuntimeError) as error:  # RuntimeError: an archive with a password
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source.name}: {cause}.") from error


def chunks(text: IO[str], skip: int) -> Iterator[tuple[int, str]]:
    """Whole lines after the first `skip`, with the number of the first line of each chunk."""
    for _ in range(skip):
        text.readline()
    line = skip + 1
    while chunk := text.read(CHARACTERS_PER_CHUNK) + text.readline():
        yield line, chunk
        line += chunk.count("\n")


def with_decimal_points(chunk: str, line: int, source: Source) -> str:
    if "," not in chunk:
        return chunk
    if "." in chunk:
        line += chunk.count("\n", 0, chunk.index(","))
        raise InputError(
            f"{source.name} has both points and commas in its numbers (line {line}). "
            "Use one decimal mark, and no thousands separators."
        )
    return chunk.replace(",", ".")


def number(word: str, line: int, source: Source) -> float:
    word = normalize("NFKC", trimmed(word))
    try:
        return float("nan" if word.lower() in MISSING else word.replace("−", "-"))
    except ValueError:
        raise InputError(
            f"Line {line} of {source.name} has {word[:40]!r} where a number belongs. Correct it."
        ) from None


def plain_numbers(chunk: str) -> NDArray[np.float64] | None:
    """Much text that holds only plain numbers, read while other threads run; else None."""
    if len(chunk) < WORTH_A_KERNEL:
        return None
    from topostore.kernels.numerals import read_numerals

    text = np.frombuffer(f"{chunk} ".encode(), np.uint8)
    values = np.empty(len(text) // 2)
    count = read_numerals(text, values)
    return values[:count] if count >= 0 else None


def sidecar(source: Source, ending: str) -> bytes:
    """What the file beside the source holds; nothing if there is none."""
    for spelling in (ending, ending.upper(), ending.upper().replace(".AUX.XML", ".aux.xml")):
        with suppress(OSError, KeyError, ValueError), source.open(spelling) as stream:
            return stream.read(LARGEST_SIDECAR)
    return b""


def sidecar_files(source: Source) -> tuple[str, ...]:
    """The source, and those that it has."""
    plain = Path(str(source.path).removesuffix(".gz"))
    beside = (plain.with_suffix(".prj"), plain.with_suffix(".PRJ"), Path(f"{plain}.aux.xml"))
    found = () if source.member else filter(os.path.lexists, beside)
    return tuple(str(file) for file in (source.path, *found))


def sidecar_crs(source: Source, notes: list[str]) -> CRS | None:
    if not (prj := sidecar(source, ".prj")):
        return None
    if (crs := _parsed_prj(prj)) is None:
        notes.append("The .prj file beside the DEM cannot be read, and is ignored.")
    return crs


@lru_cache(maxsize=16)  # thousands of tiles have the same
def _parsed_prj(prj: bytes) -> CRS | None:
    text = as_text(io.BytesIO(prj)).read().strip()
    with suppress(CRSError):
        return crs_in_prj(text) or CRS.from_user_input(text)
    return None
