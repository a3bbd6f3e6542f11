"""How kernels are compiled and spread over threads.

Kernels release the GIL and run on ordinary threads. That compiles several times faster than
numba's `parallel=True`, and is safe beside other threads and in Dask workers.
"""

import hashlib
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

int64: Callable[[Any], int] = cast(Any, np.int64)
"""Widens an index. Numba would compile a callee again for each narrower type and each literal."""

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_MIN_BAND_ROWS = 64
_KERNELS = Path(__file__).parent
_KERNEL_IMPORT = re.compile(rb"^from topostore\.kernels\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    return _compiled(function)


def inlined(function: Function) -> Function:
    """For a small helper in a hot loop, where passing arrays would cost more than its work.

    Only kernels can call it: a way in from Python would take longer to compile than it does.
    It counts no references to arrays, so it may neither make nor return one.
    """
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)


def in_bands(band_kernel: Callable[..., Any], first: int, stop: int, *arrays: Any) -> list[Any]:
    """Call `band_kernel(top, bottom, *arrays)` on bands of the rows `first` to `stop`, at once."""
    threads = numba.config.NUMBA_NUM_THREADS
    count = max(1, min(threads, (stop - first) // _MIN_BAND_ROWS))
    limits = np.linspace(first, stop, count + 1).astype(int).tolist()
    if count == 1:
        return [band_kernel(first, stop, *arrays)]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda band: band_kernel(*band, *arrays), pairwise(limits)))


def _compiled(function: Function, **options: Any) -> Function:
    """Numba's cache overlooks a changed callee in another file, so their digest names the entry."""
    name = function.__qualname__
    function.__qualname__ = f"{name}.{_imports_digest(function.__code__.co_filename)}"
    try:
        return cast(Function, numba.njit(**_OPTIONS, **options, cache=True)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    finally:
        function.__qualname__ = name


@cache
def _imports_digest(file: str) -> str:
    """Of every kernel module that this file imports, directly or not."""
    digest = hashlib.sha256()
    for module in _KERNEL_IMPORT.findall(Path(file).read_bytes() if Path(file).is_file() else b""):
        source = _KERNELS.joinpath(*module.decode().split(".")).with_suffix(".py")
        digest.update(source.read_bytes() + _imports_digest(str(source)).encode())
    return digest.hexdigest()[:8]
