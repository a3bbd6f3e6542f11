"""Loads in another process, which can be halted at any stage."""

import multiprocessing
import os
import signal
from contextlib import contextmanager

from tests.commands import command
from tests.contents import everything
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_heights
from topostore.cli import console
from topostore.store.writing import loader, partitions, swap

_FORK = multiprocessing.get_context("fork")  # The child inherits the imports and loaded kernels.

REPLACE = ("--name", "old", "--replace")
STAGES = (
    "reading",
    "slopelines",
    "depression hierarchy",
    "thalweg tree",
    "ridge tree",
    "surface network",
    "dales and puddles",
    "storing and indexing",
    "in a COPY",
    "old tables dropped",
    "new tables attached",
)


def dem_file(folder, seed, shape=(24, 24)):
    heights = random_heights(seed, shape).astype("float32")
    return save(folder / f"dem{seed}.tif", heights, placed(shape[0]), UTM)


class Load:
    """`topostore load ARGUMENTS`, which halts at `stage` until it is resumed."""

    def __init__(self, *arguments, stage=None):
        self._pipe, childs_end = _FORK.Pipe()
        self.process = _FORK.Process(target=_load, args=(arguments, stage, childs_end), daemon=True)
        self.process.start()
        childs_end.close()
        if stage:
            assert self._receive() == stage

    def resume(self):
        self._pipe.send(None)

    def outcome(self):
        return self._receive()

    def _receive(self):
        assert self._pipe.poll(300), "the load hangs"
        return self._pipe.recv()


@contextmanager
def loading(*arguments, stage=None):
    load = Load(*arguments, stage=stage)
    try:
        yield load
    finally:
        load.process.kill()
        load.process.join()


def assert_ctrl_c_changes_nothing(url, dem, stage):
    before = everything(url)
    with loading(dem, *REPLACE, "--url", url, stage=stage) as load:
        os.kill(load.process.pid, signal.SIGINT)
        assert load.outcome()[:2] == (130, "")
        assert everything(url) == before


def _load(arguments, stage, pipe):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    ahead = {stage}

    def reach(here):
        if here in ahead:
            ahead.clear()
            pipe.send(here)
            pipe.recv()

    def insert_terrain(*arguments, original=loader._insert_terrain):
        original(*arguments)
        reach("old tables dropped")

    def copy_data(table, *arguments, original=partitions.copy_data):
        for number, chunk in enumerate(original(table, *arguments)):
            yield chunk
            if number and "drainage_area" in table:
                reach("in a COPY")

    def attach(*arguments, original=swap.attach):
        reach("second committed")
        original(*arguments)
        reach("new tables attached")

    console.tell = lambda line: reach(line.partition(" s  ")[2])
    partitions.copy_data = copy_data
    loader._insert_terrain = insert_terrain
    swap.attach = attach
    pipe.send(command("load", *arguments))
