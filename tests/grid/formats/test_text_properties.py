"""Whatever is written in an accepted form reads back the same; other text is an InputError."""

from contextlib import suppress

import numpy as np
import pytest
from affine import Affine
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tests.grid.rasters import assert_same
from topostore.errors import InputError, LimitError
from topostore.grid import ReadOptions, read_grid
from topostore.grid.formats import plaintext
from topostore.kernels.numerals import read_numerals

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
AS_WRITTEN = ReadOptions(crs="none", nodata=np.nan)

heights = arrays(
    float,
    array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=5),
    elements=st.floats(-9e3, 9e3),
)
places = st.builds(
    lambda dx, dy, west, north: Affine(dx / 4, 0, west / 2, 0, -dy / 4, north / 2),
    *[st.integers(1, 400)] * 2,
    *[st.integers(-(10**7), 10**7)] * 2,
)
savings = st.tuples(
    st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
spellings = st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def read(name, lines, saving=("\n", "utf-8")):
        (folder / name).write_bytes(saving[0].join(lines).encode(saving[1]))
        return read_grid(folder / name, AS_WRITTEN)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plaintext, "WORTH_A_KERNEL", 0)
        patch.setattr(plaintext, "CHARACTERS_PER_CHUNK", 40)
        yield read


@seeded
@given(heights, places, savings, spellings, st.sampled_from(".,"), st.integers(1, 9), st.data())
def test_ascii_grids_read_back(read, z, t, saving, spelling, mark, per_line, data):
    (rows, cols), (east, south) = z.shape, t @ z.shape[::-1]
    size = [f"ncols {cols}", f"NROWS\t{rows}", f"dx {t.a}", f"dy {-t.e}"]
    grass = [f"north: {t.f}", f"south: {south}", f"east: {east}", f"west:{t.c}"]
    grass += [f"rows: {rows}", f"cols: {cols}"]
    forms = [
        ([*size, f"xllcorner {t.c}", f"yllcorner {south}", "NODATA_value -9999"], "-9999"),
        ([*size, f"xllcenter {t.c + t.a / 2}", f"yllcenter {south - t.e / 2}"], "nan"),
        (grass, "*"),
        ([*grass, "null: void", "type: double"], "void"),
    ]
    header, null = data.draw(st.sampled_from(forms))
    z.flat[data.draw(st.integers(0, z.size - 1))] = np.nan
    words = [spelling.format(v) if v == v else null for v in z.ravel().tolist()]
    body = [" ".join(words[at : at + per_line]) for at in range(0, len(words), per_line)]
    lines = [line.replace(".", mark) for line in (*data.draw(st.permutations(header)), *body)]
    assert_same(read("dem.asc", lines, saving), z, t)


@seeded
@given(heights, places, savings, spellings, st.data())
def test_xyz_reads_back(read, z, t, saving, spelling, data):
    marks = [(" ", "."), (",", "."), (", ", "."), (";", ","), ("\t", ","), ("|", "."), (" ", ",")]
    separator, mark = data.draw(st.sampled_from(marks))
    order = data.draw(st.permutations(range(3)))
    table = [["x", "y", "z"]] if order != [0, 1, 2] or data.draw(st.booleans()) else []
    cells = data.draw(st.permutations(list(np.ndindex(z.shape))))
    z[cells.pop()] = np.nan
    for row, col in cells:
        point = (*t @ (col + 0.5, row + 0.5), float(z[row, col]))
        table.append([spelling.format(value).replace(".", mark) for value in point])
    lines = [separator.join(fields[at] for at in order) for fields in table]
    assert_same(read("dem.xyz", lines, saving), z, t)


SAMPLES = {
    "a.asc": "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\nnodata_value 9\n1 2\n3 4",
    "b.asc": "north: 2\nsouth: 0\neast: 2\nwest: 0\nrows: 2\ncols: 2\nmultiplier: 2\n1 2\n3 *",
    "c.xyz": "x y z\n0 0 1\n1 0 2\n0 1 3\n1 1 4",
}
ODD = ["", "nan", "inf", "-1", "0", "1e308", "-1e308", "1e-320", "1e18", "2.5", '"', "1:2N", "1_0"]


@settings(seeded, max_examples=250)
@given(
    st.sampled_from(list(SAMPLES)),
    st.dictionaries(st.integers(0, 17), st.sampled_from(ODD) | st.text(max_size=6), max_size=3),
)
@example("c.xyz", {3: "1e308", 6: "-1e308"})
@example("a.asc", {1: "1e308", 3: "1e308"})
@example("a.asc", {9: "1e308"})
def test_other_text_is_read_or_refused(read, name, changes):
    at = iter(range(99))
    rows = [line.split() for line in SAMPLES[name].split("\n")]
    with suppress(InputError, LimitError):
        grid = read(name, [" ".join(changes.get(next(at), word) for word in row) for row in rows])
        assert grid.cell_count and not np.isinf(grid.z).any() and 0 < grid.area < np.inf


@settings(seeded, max_examples=300)
@given(st.from_regex(r"[-+]?[0-9]{0,9}\.?[0-9]{0,9}([eE][-+]?[0-9]{0,2})?[-.e]?", fullmatch=True))
@example("9007199254740993")
@example("123.456")
def test_the_kernel_agrees_with_python_or_declines(word):
    values = np.empty(20)
    count = read_numerals(np.frombuffer(f"{word} ".encode(), np.uint8), values)
    if count >= 0 or word == "123.456":
        assert values[:count].tolist() == [float(one) for one in word.split()]


def test_a_grass_header_in_degrees_with_a_multiplier(read):
    header = ["north: 0:30N", "south: 0:30S", "east: 9:59:24W", "west: 10:59:24W", "rows: 1"]
    grid = read("dem.txt", [*header, "cols: 2", "multiplier: 0.5", "8 6"])
    assert_same(grid, [[4, 3]], Affine(0.5, 0, -10.99, 0, -1, 0.5))
