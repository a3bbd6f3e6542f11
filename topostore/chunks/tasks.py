"""Running pure functions on a cluster, which may spill their results, and redo a lost one."""

import io
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import cloudpickle

from topostore.progress import Count, Progress, report_count, silent

_SECONDS_BETWEEN_LINES = 20


class Cluster(Protocol):
    """Dask's plain futures, and no more."""

    threads: int

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def result(self, future: Any) -> Any: ...


class Lazy:
    """A call that is made anew wherever its result is needed. Its arguments may be lazy too."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


class Kept:
    """A result that stays on the cluster. No task may change it."""

    def __init__(self, future: Any) -> None:
        self.future = future


class Tasks:
    def __init__(self, cluster: Cluster, progress: Progress = silent) -> None:
        self._cluster, self._progress = cluster, progress
        self._stage, self._last_line = "reading", -float("inf")

    def announce(self, line: str) -> None:
        """A `Progress`. The chunks that follow are counted toward the stage that it names."""
        self._stage = line.stage if isinstance(line, Count) else line
        self._progress(line)

    def keep(self, call: Lazy) -> Kept:
        task = _Task(call)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return Kept(self._cluster.submit(run_chunk, task, *task.take_futures()))

    def results(self, calls: Iterable[Lazy], count: int) -> Iterator[Any]:
        """In order. Only a few are under way at once, which bounds the memory that they take."""
        ahead: deque[Kept] = deque()
        waiting = iter(calls)
        for done in range(count):
            while len(ahead) < 3 * self._cluster.threads and (call := next(waiting, None)):
                ahead.append(self.keep(call))
            result = self._cluster.result(ahead.popleft().future)
            self._count(done + 1, count)
            yield result

    def _count(self, done: int, count: int) -> None:
        line = ""
        if time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES:
            line, self._last_line = f"{self._stage}: chunk {done:,} of {count:,}", time.monotonic()
        report_count(self._progress, f"{self._stage}, chunks", done, count, line)


class _Task:
    """A call as bytes, in which no log or dashboard can show the password of a DEM's address."""

    def __init__(self, call: Lazy) -> None:
        self._futures: list[Any] = []
        file = io.BytesIO()
        _Pickler(file, self._futures).dump(call)
        self.pickled = file.getvalue()

    def take_futures(self) -> list[Any]:
        return vars(self).pop("_futures")


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, futures: list[Any]) -> None:
        super().__init__(file, protocol=4)  # the next would leave arrays read-only
        self._futures = futures

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Kept):
            return None
        self._futures.append(value.future)
        return len(self._futures) - 1


class _Unpickler(pickle.Unpickler):
    kept: tuple[Any, ...]

    def persistent_load(self, index: int) -> Any:
        return self.kept[index]


def run_chunk(task: _Task, *kept: Any) -> Any:
    unpickler = _Unpickler(io.BytesIO(task.pickled))
    unpickler.kept = kept
    return _evaluated(unpickler.load())


def _evaluated(value: Any) -> Any:
    return value.function(*map(_evaluated, value.arguments)) if isinstance(value, Lazy) else value
