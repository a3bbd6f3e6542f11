"""Reaching a Dask cluster, and learning whether its workers can do the work."""

import ipaddress
import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil
from sqlalchemy import URL

from topostore.addresses import redact
from topostore.errors import InputError, ServerError
from topostore.grid.memory import available_memory

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 15
_MOST_LOCAL_WORKERS = 32  # each takes one of the server's connections
_USABLE_SHARE = 0.9  # Dask ends a worker at 95 % of its limit
# Dask has glibc give back each freed array, and the next task pays for all its pages anew.
_FOR_MANY_TASKS = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.low-level-log-length": 0,  # which would hold the arguments of 1,000 tasks
}


class Worker(NamedTuple):
    address: str
    host: str
    threads: int
    memory: float
    """What its own limit leaves for units."""
    host_memory: float
    """What it shares with the others on its host."""


def has_dask() -> bool:
    return find_spec("distributed") is not None


def require_dask(work: str = "Loading by units") -> None:
    if not has_dask():
        raise InputError(
            f"{work} needs Dask, which is not installed. Run: pip install 'dask[distributed]'"
        )


@contextmanager
def open_client(
    given: "Client | str | None", workers: int | None, jobs: int, kept_bytes: int = 0
) -> Iterator["Client"]:
    """The caller's client, which stays open; one to a scheduler; or one to a new local cluster.

    With `kept_bytes`, a local worker spills to disk the results that it holds beyond those.
    """
    from dask import config
    from distributed import Client, LocalCluster
    from distributed.utils import silence_logging_cmgr

    if isinstance(given, str):
        with silence_logging_cmgr(logging.CRITICAL), _connect(given) as client:
            yield client
    elif given is not None:
        yield given
    else:
        from dask.system import CPU_COUNT

        count = min(workers or min(CPU_COUNT, _MOST_LOCAL_WORKERS), jobs)
        threads = os.environ.get("NUMBA_NUM_THREADS", str(max(1, CPU_COUNT // count)))
        # No worker is paused or ended for its size: they share the memory, and one may take it all.
        limits = {"target": 1.0, "spill": False, "pause": False, "terminate": False}
        with (
            config.set({f"distributed.worker.memory.{k}": share for k, share in limits.items()}),
            config.set(_FOR_MANY_TASKS if kept_bytes else {}),
            _script_not_rerun(),
            LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=kept_bytes,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
                env={"NUMBA_NUM_THREADS": threads},
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """A spawned worker would run the caller's script again, unless that seems a package's main."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _connect(address: str) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ServerError(
            redact(
                f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. ", address
            )
            + "Give an address such as tcp://host:8786, or no --scheduler for a local cluster."
        ) from None


def listed_workers(client: "Client") -> dict[str, dict[str, Any]]:
    """What the scheduler knows of each worker, by its address."""
    if client.status != "running" or client.scheduler is None:
        raise ConnectionError
    # Not client.scheduler_info: a timer overwrites its cache with the first five workers.
    return dict(client.sync(client.scheduler.identity, n_workers=-1)["workers"])


def examine(
    client: "Client", address: str, listed: dict[str, Any], url: URL, module: str
) -> Worker | None:
    """None if the worker has gone meanwhile. Raises ServerError if it cannot load units.

    The worker first imports `module`, that of its tasks, so that the memory for that is counted.
    """
    if _is_local_server(url) and not _is_own_address(listed["host"]):
        raise _out_of_reach(address)
    facts = client.run(_own_facts, module, workers=[address], on_error="return").get(address)
    if facts is None or isinstance(facts, OSError):
        return None
    _require_version(address, facts)
    # Behind a tunnel, a worker on another host has a loopback address too.
    if _is_local_server(url) and facts.hostname != socket.gethostname():
        raise _out_of_reach(f"{address} on {facts.hostname}")
    limit = listed["memory_limit"]
    memory = min(limit * _USABLE_SHARE - facts.used, facts.available) if limit else facts.available
    host = f"{facts.hostname} {listed['host']}"
    return Worker(address, host, listed["nthreads"], max(memory, 0), facts.available)


def require_same_version(client: "Client", module: str) -> None:
    for address, facts in client.run(_own_facts, module, on_error="return").items():
        if not isinstance(facts, OSError):
            _require_version(address, facts)


def _require_version(address: str, facts: "_Facts | Exception") -> None:
    if isinstance(facts, Exception) or facts.version != version("topostore"):
        found = f"fails with {facts!r}" if isinstance(facts, Exception) else f"has {facts.version}"
        raise ServerError(
            f"The worker {address} {found}. Install topostore {version('topostore')} "
            "on the scheduler and on every worker."
        )


class _Facts(NamedTuple):
    hostname: str
    version: str
    used: int
    available: int


def _own_facts(module: str) -> _Facts:
    import_module(module)
    used = psutil.Process().memory_info().rss
    return _Facts(socket.gethostname(), version("topostore"), used, available_memory())


def _out_of_reach(worker: str) -> ServerError:
    return ServerError(
        f"The worker {worker} is on another host, and cannot write to this store: the private "
        "server, like any on localhost, is reached from this machine only. "
        "Give --url of a PostGIS server that every worker can reach."
    )


def _is_local_server(url: URL) -> bool:
    host = str(url.query.get("hostaddr") or url.host or url.query.get("host") or "")
    if not host and ("service" in url.query or "PGSERVICE" in os.environ):
        return False
    host = host or os.environ.get("PGHOST", "localhost")
    return host.startswith(("/", "@")) or _is_loopback(host)


def _is_own_address(host: str) -> bool:
    own = {one.address.partition("%")[0] for all in psutil.net_if_addrs().values() for one in all}
    return _is_loopback(host) or host in own or host in (socket.gethostname(), socket.getfqdn())


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
