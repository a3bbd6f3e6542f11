"""Handing units to workers that have the memory for them, largest first.

Dask places tasks by memory only on workers that were started with a resource for it. Choosing the
worker here makes any cluster do, and charges a worker's death to the unit that it was loading.
"""

import secrets
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from threading import Event
from typing import TYPE_CHECKING, Any

from sqlalchemy import URL

from topostore.cluster.client import Worker, examine, listed_workers
from topostore.errors import ServerError
from topostore.progress import Progress
from topostore.regions.job import Job, UnitResult, load_unit

if TYPE_CHECKING:
    from distributed import Client, Future

ATTEMPTS = 3
WAIT_FOR_WORKERS_SECONDS = 300.0
_POLL_SECONDS = 0.5
_RESTART_SECONDS = 30.0  # how long a worker that died may take to come back


def has_room(worker: Worker, need: float, running: Iterable[tuple[Job, Worker]]) -> bool:
    on_host = [(job.memory, other) for job, other in running if other.host == worker.host]
    own = [memory for memory, other in on_host if other.address == worker.address]
    return (
        len(own) < worker.threads
        and sum(own) + need <= worker.memory
        and sum(memory for memory, _ in on_host) + need <= worker.host_memory
    )


class Schedule:
    def __init__(self, client: "Client", url: URL, jobs: list[Job], progress: Progress) -> None:
        self.client, self.url, self.progress = client, url, progress
        self.waiting = sorted(jobs, key=lambda job: -job.memory)
        self.running: dict[Future, tuple[Job, Worker]] = {}
        self.workers: dict[str, Worker] = {}
        self.refused: set[str] = set()
        self.attempts: Counter[str] = Counter()
        self.last_busy = time.monotonic()
        self.patience = 0.0
        self.measured_idle = False
        self.woken = Event()

    def results(self) -> Iterator[UnitResult]:
        """One for each job, as it ends."""
        from distributed.client import ClosedClientError

        try:
            self._meet_workers()
            if not self.workers:
                self.progress("waiting for workers")
            while self.waiting or self.running:
                self._start_jobs()
                if self.running:
                    self.woken.wait(_POLL_SECONDS)
                    self.woken.clear()
                    self.last_busy, self.measured_idle = time.monotonic(), False
                else:
                    yield from self._give_up_or_wait()
                self._meet_workers()
                yield from self._collect()
        except (OSError, ClosedClientError):
            lost = "The Dask scheduler was lost. Start it, and run this again."
            for job in [*self.waiting, *(job for job, _ in self.running.values())]:
                yield job.failure(lost)
        finally:
            with suppress(Exception):  # the scheduler may have gone
                self.client.cancel(list(self.running))

    def _meet_workers(self) -> None:
        listed = listed_workers(self.client)
        self.workers = {address: w for address, w in self.workers.items() if address in listed}
        for address in sorted(listed.keys() - self.workers.keys() - self.refused):
            try:
                if worker := examine(
                    self.client, address, listed[address], self.url, Job.__module__
                ):
                    self.workers[address] = worker
            except ServerError as error:
                if not self.attempts:
                    raise
                self.refused.add(address)
                self.progress(f"left idle: {error}")

    def _start_jobs(self) -> None:
        """A unit takes the idlest worker with room for it, and of those the smallest."""
        for job in list(self.waiting):
            load = Counter(worker.address for _, worker in self.running.values())
            free = [w for w in self.workers.values() if load[w.address] < w.threads]
            if not free:
                return
            if fitting := [w for w in free if has_room(w, job.memory, self.running.values())]:
                worker = min(fitting, key=lambda w: (load[w.address], w.memory))
                key = f"load_unit-{secrets.token_hex(8)}-{job.name}"
                future = self.client.submit(load_unit, job, key=key, workers=[worker.address])
                future.add_done_callback(lambda _: self.woken.set())
                self.running[future] = job, worker
                self.waiting.remove(job)
                self.attempts[job.name] += 1

    def _collect(self) -> Iterator[UnitResult]:
        for future, (job, worker) in list(self.running.items()):
            # The answer of a worker that has gone is lost with it, and would be awaited for ever.
            is_lost = worker.address not in self.workers
            if not (is_lost or future.done()):
                continue
            answer = None if is_lost else _answer(future)
            del self.running[future]
            future.cancel()
            if isinstance(answer, UnitResult):
                yield answer
            elif answer is not None:
                yield job.failure(f"Dask could not run it: {answer!r}")
            else:
                self.patience = _RESTART_SECONDS
                yield from self._retry(job)

    def _retry(self, job: Job) -> Iterator[UnitResult]:
        if self.attempts[job.name] < ATTEMPTS:
            self.progress(f"{job.name} lost its worker, and starts again")
            self.waiting.insert(0, job)
        else:
            yield job.failure(
                f"{ATTEMPTS} workers died while loading it, perhaps for lack of memory. "
                "Split the unit, or use larger workers."
            )

    def _give_up_or_wait(self) -> Iterator[UnitResult]:
        """Nothing runs, so no worker has room for any of the units that are left."""
        if not self.measured_idle:  # A worker that came while others were busy saw less memory.
            self.workers, self.measured_idle = {}, True
            return
        patience = self.patience if self.workers else WAIT_FOR_WORKERS_SECONDS
        if time.monotonic() - self.last_busy < patience:
            time.sleep(_POLL_SECONDS)
            return
        most = max((worker.memory for worker in self.workers.values()), default=None)
        while self.waiting:
            job = self.waiting.pop(0)
            yield job.failure(
                f"The cluster had no worker for {patience:.0f} s. Start some, and run this again."
                if most is None
                else f"It needs about {job.memory / 1e6:,.0f} MB of memory, and no worker has "
                f"more than {most / 1e6:,.0f} MB. Split the unit, store fewer --layers, or use "
                "larger workers."
            )


def _answer(future: "Future") -> Any:
    """The task's result or its error; None if its worker was lost."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result(timeout=_RESTART_SECONDS)
    except (KilledWorker, CancelledError, TimeoutError):
        return None
    except Exception as error:
        return error
