"""The load of one unit, as a worker runs it."""

import time
import traceback
from dataclasses import dataclass, field
from typing import Literal

from sqlalchemy import URL, create_engine

from topostore.addresses import HIDDEN, redact
from topostore.errors import TopostoreError
from topostore.extraction.inputs import prepare
from topostore.options import ExtractOptions, ReadOptions, as_json
from topostore.progress import silent
from topostore.spelling import spells_notes
from topostore.store.connection import open_engine
from topostore.store.regions import Membership, finished_unit
from topostore.store.schema import ensure_schema
from topostore.store.writing.loader import store_terrain


@spells_notes
@dataclass(frozen=True)
class UnitResult:
    """What became of one unit of a region."""

    name: str
    """The terrain's."""
    status: Literal["loaded", "kept", "outside", "failed"]
    """`kept` was stored already, and `outside` misses the DEM."""
    error: str | None = None
    cell_count: int = 0
    seconds: float = 0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    """Dask logs the repr of a failed task's arguments, so this one shows no address."""

    name: str
    memory: float
    replace: bool
    unit: Membership
    url: URL = field(repr=False)
    dems: list[str] = field(repr=False)
    reading: ReadOptions = field(repr=False)
    extracting: ExtractOptions = field(repr=False)

    def failure(self, cause: str) -> UnitResult:
        for address in (*self.dems, self.extracting.culverts, self.extracting.sinks):
            cause = redact(cause, address) if isinstance(address, str) else cause
        return UnitResult(self.name, "failed", redact(cause))


def load_unit(job: Job) -> UnitResult:
    """Returns its error, since Dask would log a raised one with all that it quotes."""
    start = time.perf_counter()
    try:
        cell_count, notes = _load(job)
    except TopostoreError as error:
        return job.failure(str(error))
    except MemoryError:
        return job.failure("The worker ran out of memory. Split the unit, or use larger workers.")
    except Exception:
        report = traceback.format_exc()
        return job.failure(report.replace(job.url.password, HIDDEN) if job.url.password else report)
    return UnitResult(job.name, "loaded", None, cell_count, time.perf_counter() - start, notes)


def _load(job: Job) -> tuple[int, tuple[str, ...]]:
    engine = open_engine(create_engine(job.url, pool_pre_ping=True))
    try:
        ensure_schema(engine)
        # A worker may have died between its commit and its answer.
        if not job.replace and (stored := finished_unit(engine, job.name, job.unit)):
            return stored[0], tuple(stored[1])
        extraction = prepare(job.dems, None, job.reading, job.extracting, silent)
        extraction.make_unit()
        kept = as_json(job.reading) | as_json(job.extracting) | job.unit.as_option()
        info = store_terrain(engine, extraction, job.name, kept, replace=job.replace)
        return info.cell_count, tuple(info.notes)
    finally:
        engine.dispose()
