"""Refusing a DEM that is too large, before any of it is read."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from topostore.errors import LimitError

MAX_CELLS = 2**31 - 1
"""Cell indices are stored as int32. The frame counts."""

# What the compiler, libraries and threads take later. They abort or hang if it is refused them.
_RUNTIME_ADDRESS_SPACE, _RUNTIME_DATA = 600_000_000, 200_000_000

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
SMALLER = (
    "Take a part with --clip, load one terrain per watershed with --units, "
    "or resample it to larger cells with gdalwarp"
)


class TooLargeError(LimitError):
    """For one piece."""

    cause = ""


def too_large(cause: str, remedy: str) -> TooLargeError:
    error = TooLargeError(f"{cause}. {remedy}.")
    error.cause = cause
    return error


def check_size(
    name: str, shape: tuple[int, int], bytes_per_cell: float, remedy: str = SMALLER
) -> None:
    cells = (shape[0] + 2) * (shape[1] + 2)
    needed = cells * bytes_per_cell
    size = f"{name} has {shape[0]:,} × {shape[1]:,} cells and needs about {amount(needed)}"
    if cells > MAX_CELLS:
        raise too_large(f"{size} of memory; the limit is {MAX_CELLS:,} cells", remedy)
    if needed > (available := available_memory()):
        raise too_large(
            f"{size} of memory, but {amount(available)} is available",
            f"{remedy}; or give it more memory (a container or ulimit -v may be the limit)",
        )


def available_memory() -> int:
    """Bytes that this process may still take, within its container's and its own limits."""
    return max(0, min(psutil.virtual_memory().available, *_cgroup_room(), *_rlimit_room(), 2**63))


def _rlimit_room() -> Iterator[int]:
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in (
            (resource.RLIMIT_AS, used.vms + _RUNTIME_ADDRESS_SPACE),
            (resource.RLIMIT_DATA, used.data + _RUNTIME_DATA),
        ):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit - taken


def _cgroup_room() -> Iterator[int]:
    """What is left in this process's control group and in each one above it."""
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:
                    yield from _room(CGROUPS / level, "max", "current", "")
                elif "memory" in controllers.split(","):
                    folder = CGROUPS / "memory" / level
                    yield from _room(folder, "limit_in_bytes", "usage_in_bytes", "total_")


def _room(folder: Path, limit: str, usage: str, prefix: str) -> Iterator[int]:
    with suppress(OSError, ValueError):  # no such group, or a limit of "max"
        most, used = (int((folder / f"memory.{name}").read_text()) for name in (limit, usage))
        stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        # Cached files count as used, but the kernel gives them up on demand.
        cached = sum(int(stat.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
        yield most - used + cached


def amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
