import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topostore.errors import InputError
from topostore.quantities import UNITS, parse_quantity, unit_hint, warn_of_unit

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
# NIST Special Publication 811, appendix B.
PUBLISHED = {
    "length": {"mm": 1e-3, "Km": 1e3, "inches": 0.0254, "ft": 0.3048, "us-ft": 0.3048006}
    | {"yd": 0.9144, "miles": 1609.344, "metres": 1, "kilometers": 1e3},
    "area": {"m²": 1, "ha": 1e4, "km^2": 1e6, "mi2": 2.589988e6, "sq. mi.": 2.589988e6}
    | {"acres": 4046.856, "square feet": 0.09290304, "sqkm": 1e6},
    "volume": {"m³": 1, "L": 1e-3, "ft3": 0.02831685, "ac-ft": 1233.482, "cu yd": 0.7645549},
}


@pytest.mark.parametrize("dimension", PUBLISHED)
@SEEDED
@given(data=st.data(), size=st.floats(-1e12, 1e12), gap=st.sampled_from(["", " ", "\xa0"]))
def test_what_is_written_reads_back(dimension, data, size, gap):
    unit, factor = data.draw(st.sampled_from([("", 1), *PUBLISHED[dimension].items()]))
    number = data.draw(st.sampled_from([repr(size), f"{size:.9e}".replace(".", ",")]))
    read = parse_quantity(f"{number}{gap}{unit}", dimension)
    assert read == pytest.approx(size * factor, rel=1e-6, abs=1e-300)


@SEEDED
@given(st.text() | st.text("0123456789.,e-+ kmfti²3"), st.sampled_from(list(UNITS)))
def test_any_text_is_a_number_or_an_input_error(text, dimension):
    try:
        size = parse_quantity(text, dimension)
    except InputError:
        return
    assert any(map(str.isnumeric, text)) or not math.isfinite(size)


def test_a_unit_adds_no_rounding():
    assert [parse_quantity(text, "length") for text in ("9mm", "57cm")] == [0.009, 0.57]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5km", "is a length, not an area. Use m2, km2"),
        ("5 cells", "unknown unit"),
        ("1,500ha", "decimal comma or a thousands"),
        ("ha", "not an area"),
        ("1e308mi2", "too large"),
        pytest.param("1 " * 10**5, "not an area", id="long"),
    ],
)
def test_faults_are_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_quantity(text, "area")


def test_python_gets_the_hint_as_a_warning():
    with pytest.warns(UserWarning, match="runoff=20 is taken as 20 m of water"):
        warn_of_unit("runoff", 20)


def test_only_implausible_numbers_get_a_hint():
    assert unit_hint("runoff", 20).endswith("For 20 mm, give 0.02.")
    assert unit_hint("min_area", 1).endswith("For 1 km², give 1000000.")
    assert "not as degrees" in unit_hint("snap_radius", 0.01)
    for name, value in (("runoff", 0.2), ("min_area", 0), ("min_area", 500), ("max_area", 1)):
        assert unit_hint(name, value) is None
