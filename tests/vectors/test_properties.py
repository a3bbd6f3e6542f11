"""What is written in an accepted form reads back the same, and other text is refused cleanly."""

import csv
import io
import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topostore.errors import InputError
from topostore.vectors import read_points
from topostore.vectors.coordinates import parse_coordinate

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
STYLES = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u202f")]
ANGLES = [
    "{d}°{m}'{s}\"",
    "{d}° {m:02}′ {s}″",
    "{d}º{m}'{s}''",
    "{d:03} {m:02} {s}",
    "{d}:{m:02}:{s}",
    "{d}d{m}m{s}s",
    "{d} deg {m}' {s}\"",
]
PIECES = [
    *"0179.,;:\t\n \"'°-NSEW#|()",
    "x",
    "y",
    "lon",
    "lat",
    "POINT (",
    "1e999",
    "\r",
    "\0",
    "5s",
]
NEAR_MISSES = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)


def written(number, digits, style):
    mark, separator = style
    return f"{number:,.{digits}f}".translate({ord("."): mark, ord(","): separator})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "points.csv"


@SEEDED
@given(st.floats(-1e8, 1e8), st.integers(0, 6), st.sampled_from(STYLES))
def test_numbers_read_back(number, digits, style):
    assert parse_coordinate(written(number, digits, style), style[0]) == round(number, digits)


@SEEDED
@given(
    st.tuples(st.integers(0, 179), st.integers(0, 59), st.integers(0, 5999)),
    st.sampled_from(ANGLES),
    st.sampled_from([("{}", 1), ("-{}", -1), ("{}N", 1), ("{} S", -1), ("W{}", -1), ("E {}", 1)]),
    st.sampled_from(".,"),
)
def test_angles_read_back(sizes, form, side, mark):
    d, m, hundredths = sizes
    text = side[0].format(form.format(d=d, m=m, s=f"{hundredths / 100:g}".replace(".", mark)))
    assert parse_coordinate(text, None) == pytest.approx(side[1] * (d + m / 60 + hundredths / 36e4))


@SEEDED
@given(st.text() | NEAR_MISSES)
def test_any_text_is_a_finite_coordinate_or_is_refused(text):
    with suppress(ValueError):
        assert math.isfinite(parse_coordinate(text, None))


@SEEDED
@given(
    rows=st.lists(
        st.tuples(
            st.text("aZé7 ,;|\t\"'#", max_size=8).map(str.strip),
            st.floats(-1e7, 1e7),
            st.floats(-1e7, 1e7),
        ),
        min_size=1,
        max_size=5,
    ),
    order=st.permutations(range(3)),
    digits=st.sampled_from([1, 2, 4]),
    style=st.sampled_from(STYLES),
    delimiter=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Gauges, by x and y\n\n", "# a; b\n"]),
)
def test_tables_read_back(path, rows, order, digits, style, delimiter, end, encoding, title):
    lines = [(name, written(x, digits, style), written(y, digits, style)) for name, x, y in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(
        [line[at] for at in order] for line in [("name", "x", "y"), *lines]
    )
    path.write_bytes((title + text.getvalue()).encode(encoding))
    assert [(p.attributes["name"] or "", p.x, p.y) for p in read_points(path).points] == [
        (name, round(x, digits), round(y, digits)) for name, x, y in rows
    ]


@SEEDED
@given(
    st.sampled_from([b"", b"x,y\n", b"lon;lat;a\n", b"wkt\n", b"PK\x03\x04", b"\xff\xfe"]),
    st.binary() | NEAR_MISSES.map(str.encode),
)
def test_any_file_gives_finite_points_or_an_input_error(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(InputError):
        points = read_points(path).points
        assert points and all(math.isfinite(point.x + point.y) for point in points)


@pytest.mark.parametrize("piece", ["1", "1 ", "1,", '"', "(", "x,y,", "lon lat ", "POINT ("])
def test_long_runs_are_refused_and_do_not_hang(path, piece):
    for start in ("", "x,y\n"):
        path.write_text(start + piece * 5000)
        with pytest.raises(InputError):
            read_points(path)
