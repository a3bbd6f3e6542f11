"""The estimate of a load's memory, against what it really takes."""

import subprocess
import sys

import numpy as np
import pytest

import topostore
from tests.data import shared
from topostore import LimitError
from topostore.extraction import memory
from topostore.grid import grid_from_array, read_grid
from topostore.options import ExtractOptions

TREES = "thalwegs,ridges,depressions"
NOISE = np.random.default_rng(0).random((100, 100), np.float32)
BOWL = np.hypot(*np.ogrid[-50:50, -50:50]).astype(np.float32)

# Linux lets a process read and reset its own peak.
PEAKS = """
import re, sys
from pathlib import Path
from topostore.cli.process import tune_process
from topostore.options import ExtractOptions
from topostore.extraction.pipeline import Extraction
from topostore.grid import grid_from_array, read_grid

def used(kind):
    return 1024 * int(re.search(kind + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

def extract(heights, options):
    for _ in Extraction(grid_from_array(heights), options).tables():
        del _

tune_process()
heights = read_grid(sys.argv[1]).heights
extract(heights[:50, :50], ExtractOptions())
before = used("VmRSS")
for layers, min_area in zip(sys.argv[2::2], sys.argv[3::2]):
    Path("/proc/self/clear_refs").write_text("5")
    extract(heights, ExtractOptions(float(min_area), layers))
    print((used("VmHWM") - before) / heights.size)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_estimate_covers_the_peak_on_noisy_lidar_and_is_near_it():
    dem = shared("lidar_slovenia_ditches_nanholes_1m.tif")
    cases = [(f"{TREES},surface", "200"), (TREES, "0")]
    peaks = subprocess.check_output([sys.executable, "-c", PEAKS, dem, *np.ravel(cases)]).split()
    ground = memory.roughness(read_grid(dem))
    for (layers, min_area), peak in zip(cases, map(float, peaks), strict=True):
        estimate = memory.bytes_per_cell(ExtractOptions(float(min_area), layers), ground, 1)
        assert 0.75 < estimate / peak < 1.5


def test_roughness_counts_what_the_surface_network_finds():
    nodes = topostore.extract(NOISE, layers="surface").surface_node
    ground = memory.roughness(grid_from_array(NOISE))
    # The network has fewer: its vertices have six neighbours on average, not eight.
    assert 0.5 < nodes["multiplicity"].sum() / NOISE.size / ground.saddles < 1
    assert ground.pits == pytest.approx(1 / 9, rel=0.1)
    assert memory.roughness(grid_from_array(BOWL)) == (1 / BOWL.size, 0)
    assert memory.roughness(grid_from_array(np.round(BOWL / 4))).saddles == 0


@pytest.mark.parametrize(
    ("heights", "options", "remedy", "stages"),
    [
        (NOISE, {"min_area": 200}, "layers=", ["reading"]),
        (BOWL, {"min_area": 0}, "min_area=", ["reading"]),
        (
            np.tile(np.arange(4000, dtype=np.float32), (4, 1)),
            {"min_area": 200},
            "min_area=",
            ["reading", "slopelines", "depression hierarchy", "thalweg tree"],
        ),
    ],
)
def test_what_would_not_fit_is_refused_early(heights, options, remedy, stages, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1_000_000)
    assert len(topostore.extract(BOWL, min_area=200).depression) == 1
    reached = []
    with pytest.raises(LimitError, match=f"1 MB is available.*{remedy}"):
        topostore.extract(heights, progress=reached.append, **options)
    assert reached == stages
