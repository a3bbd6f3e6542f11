"""Working through many tiles on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from topostore.grid.formats.datasets import gdal

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], most: int = 32
) -> Iterator[Iterator[Result]]:
    """The results in order. Up to `most` threads work ahead, each holding one result."""
    threads = min(cores(), most, len(items))
    if threads < 2:
        yield map(work, items)
        return

    def results() -> Iterator[Result]:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()

    # Warning filters and GDAL's cache size belong to the process: threads must find them set.
    with gdal(), ThreadPoolExecutor(threads) as pool:
        yield results()
