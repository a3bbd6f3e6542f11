import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from tests.grid.rasters import save
from topostore.errors import LimitError
from topostore.grid import ReadOptions, memory, read_grid


def header_only(folder, side):
    path = folder / "huge.vrt"
    path.write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">'
        '<VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    return path


def test_more_cells_than_indices(tmp_path):
    with pytest.raises(LimitError, match=r"46,339 × 46,339 cells.*2,147,483,647 cells.*clip="):
        read_grid(header_only(tmp_path, 46_339), bytes_per_cell=0)


def test_more_cells_than_memory(tmp_path):
    with pytest.raises(LimitError, match=r"needs about 900,120.0 GB.*is available.*clip="):
        read_grid(header_only(tmp_path, 30_000), bytes_per_cell=1e6)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_under_a_memory_cap(tmp_path):
    script = (
        "import resource, sys, psutil; from topostore.grid import read_grid;"
        "cap = psutil.Process().memory_info().vms + 800_000_000;"
        "resource.setrlimit(resource.RLIMIT_AS, (cap, cap)); read_grid(sys.argv[1])"
    )
    command = [sys.executable, "-c", script, header_only(tmp_path, 3000)]
    assert "needs about 288 MB" in subprocess.run(command, capture_output=True, text=True).stderr


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "cache"),
    [
        ("0::/job/step", "job", "max", "current", "inactive_file"),
        ("4:memory:/elsewhere", "memory", "limit_in_bytes", "usage_in_bytes", "total_active_file"),
    ],
)
def test_a_containers_limit(tmp_path, monkeypatch, membership, folder, limit, usage, cache):
    (tmp_path / folder).mkdir()
    (tmp_path / "own").write_text(membership)
    for name, content in ((limit, "9000"), (usage, "5000"), ("stat", f"anon 1\n{cache} 300")):
        (tmp_path / folder / f"memory.{name}").write_text(f"{content}\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.available_memory() == 4300


def test_reading_needs_little_beyond_the_grid(tmp_path):
    values = np.ones((2000, 2000), "float32")
    values[500:600, 500:600] = -9999
    path = save(tmp_path / "dem.tif", values)
    options = ReadOptions(holes="barrier")
    read_grid(path, options)  # so that imports do not count
    tracemalloc.start()
    grid = read_grid(path, options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - grid.z.nbytes - grid.edge.nbytes < 4 * values.size
