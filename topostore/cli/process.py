"""Settings for the whole process, which the command may make and a library should not."""

import atexit
import codecs
import ctypes
import gc
import io
import sys
import unicodedata
from contextlib import suppress
from importlib import import_module

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_PLAIN = {"×": "x", "−": "-", "–": "-", "→": "->", "∞": "inf", "≥": ">=", "≤": "<=", "°": " deg"}


def tune_process() -> None:
    # Imports and compilation make millions of lasting objects, which the collector would rescan.
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        # glibc would keep freed arrays of up to 32 MB, for each thread, and add to the peak.
        with suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 4 << 20)
            mallopt(_M_TRIM_THRESHOLD, 16 << 20)
            mallopt(_M_ARENA_MAX, 1)


def spell_any_character() -> None:
    """Let output in a narrow encoding, such as Windows gives a pipe, say km2 and never fail."""
    codecs.register_error("topostore.plain", _plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="topostore.plain")


def _plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    plain = _PLAIN.get(character) or unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def start_numba_without_blas() -> None:
    """Numba imports SciPy's linear algebra just to see if it is there. No kernel uses it."""
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]
