"""Whether a DEM is worked in one piece or in chunks, and the cluster that holds the chunks."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from topostore.cluster.client import (
    has_dask,
    listed_workers,
    open_client,
    require_dask,
    require_same_version,
)
from topostore.errors import InputError, LimitError, ServerError
from topostore.grid.memory import TooLargeError, available_memory
from topostore.grid.mosaic import PartReader
from topostore.progress import Progress
from topostore.tables.columns import TILE_SIZE

if TYPE_CHECKING:
    from distributed import Client

_Made = TypeVar("_Made")

USUAL_SIZE, SMALL_SIZE, LARGEST_SIZE = 2048, 512, 32768
SECONDS_WITHOUT_WORKERS = 60
_WORKER_BYTES, _WORKER_BYTES_PER_CELL = 350_000_000, 60
_KEPT_BYTES = 200_000_000  # What a local worker holds beyond this goes to a temporary folder.


@dataclass(frozen=True)
class Chunking:
    """What the user asked for. With nothing, only what does not fit in memory is cut."""

    size: int | None = None
    client: "Client | str | None" = None
    workers: int | None = None

    def __post_init__(self) -> None:
        size, workers = self.size, self.workers
        if size is not None and not (_is_count(size, LARGEST_SIZE) and size % TILE_SIZE == 0):
            raise InputError(
                f"--chunk-size must be a multiple of {TILE_SIZE} cells up to {LARGEST_SIZE}, "
                f"such as {USUAL_SIZE}, not {size!r}."
            )
        if workers is not None and not _is_count(workers, 1024):
            raise InputError(f"--workers must be a whole number from 1 to 1024, not {workers!r}.")
        if workers is not None and self.client is not None:
            raise InputError("--workers is for a local cluster. Leave it out, or --scheduler.")

    @property
    def is_asked(self) -> bool:
        return any(given is not None for given in (self.size, self.client, self.workers))


def _is_count(value: object, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most


class Held(NamedTuple, Generic[_Made]):
    made: _Made
    size: int | None
    """Of the chunks, if there are any."""
    progress: Progress
    """Counts the chunks of each stage that it is told of."""
    notes: list[str]


@contextmanager
def held(
    make: Callable[[PartReader | None], _Made], chunking: Chunking, progress: Progress
) -> Iterator[Held[_Made]]:
    """What `make` reads: into memory, or by the reader that it gets into chunks, for the block."""
    notes, room = [], available_memory() // 2
    size = int(chunking.size or (USUAL_SIZE if room > _worker_bytes(USUAL_SIZE) else SMALL_SIZE))
    if not chunking.is_asked:
        try:
            made = make(None)
        except TooLargeError as error:
            if room < _worker_bytes(size):
                raise
            if not has_dask():
                raise LimitError(
                    f"{error.cause}. With Dask it would be worked in chunks. "
                    "Run: pip install 'dask[distributed]'"
                ) from None
            notes.append(f"{error.cause}, so it was worked in chunks of {size:,} cells a side.")
        else:
            yield Held(made, None, progress, notes)
            return
    require_dask("Working in chunks")
    from topostore.chunks.reading import read_chunks
    from topostore.chunks.tasks import Tasks

    most = chunking.workers or max(1, room // _worker_bytes(size))
    with open_client(chunking.client, chunking.workers, most, _KEPT_BYTES) as client:
        tasks = Tasks(_Futures(client, is_local=chunking.client is None), progress)
        reader = partial(read_chunks, tasks, size, is_asked=chunking.is_asked)
        yield Held(make(reader), size, tasks.announce, notes)


def _worker_bytes(size: int) -> int:
    return _WORKER_BYTES + _WORKER_BYTES_PER_CELL * size**2


class _Futures:
    """A `Cluster`. It never waits for ever, and says in words what Dask has lost."""

    def __init__(self, client: "Client", *, is_local: bool) -> None:
        self._client, self._last_seen = client, monotonic()
        with _in_words():
            while not (workers := self._workers()):
                sleep(0.2)
            self.threads = sum(worker["nthreads"] for worker in workers.values())
            if not is_local:
                require_same_version(client, "topostore.chunks")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _in_words():
            return self._client.submit(function, *arguments, pure=False)

    def result(self, future: Any) -> Any:
        with _in_words():
            while True:
                try:
                    result = future.result(timeout=2)
                except TimeoutError:
                    if future.status == "error":
                        raise
                    self._workers()
                else:
                    self._last_seen = monotonic()
                    return result

    def _workers(self) -> dict[str, dict[str, Any]]:
        if workers := listed_workers(self._client):
            self._last_seen = monotonic()
        elif monotonic() > self._last_seen + SECONDS_WITHOUT_WORKERS:
            raise ServerError(
                f"The Dask cluster has had no worker for {SECONDS_WITHOUT_WORKERS} seconds. "
                "Nothing was changed. Start some, and try again."
            )
        return workers


@contextmanager
def _in_words() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError, FutureCancelledError
    from distributed.comm import CommClosedError

    try:
        yield
    except (KilledWorker, MemoryError):
        raise LimitError(
            "A chunk was too much for every worker that tried it, most likely for its memory. "
            "Nothing was changed. Give a smaller --chunk-size, or fewer --workers."
        ) from None
    except (
        CancelledError,
        ClosedClientError,
        CommClosedError,
        ConnectionError,
        FutureCancelledError,
    ):
        raise ServerError(
            "The connection to the Dask scheduler was lost. Nothing was changed. Try again."
        ) from None
