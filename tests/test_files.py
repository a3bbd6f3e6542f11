import pytest

from topostore.errors import InputError
from topostore.files import check_distinct
from topostore.text import as_csv_cell


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("tiles", "tiles/new.tif"),
        ("tiles", "tiles/n/a.tif"),
        ("all.vrt", "tiles/n/a.tif"),
        ("outer.vrt", "tiles/n/a.tif"),
    ],
)
def test_no_result_goes_over_or_among_the_inputs_tiles(source, target, tmp_path):
    (tmp_path / "tiles/n").mkdir(parents=True)
    (tmp_path / "tiles/n/a.tif").touch()
    named = '<SourceFilename relativeToVRT="1">tiles/n/a.tif</SourceFilename>'
    (tmp_path / "all.vrt").write_text(f"<VRTDataset>{named}</VRTDataset>")
    inner = "<SourceDataset>all.vrt</SourceDataset><SourceFilename>outer.vrt</SourceFilename>"
    (tmp_path / "outer.vrt").write_text(f"<VRTDataset>{inner}</VRTDataset>")
    check_distinct([tmp_path / source], tmp_path / "a.tif")
    with pytest.raises(InputError, match="the input"):
        check_distinct([tmp_path / source], tmp_path / target)


def test_only_formulas_are_guarded_in_csv():
    plain = ["007", "-84,19", "-1e-5", "-Infinity", "-", "a=b", -3, None]
    assert list(map(as_csv_cell, plain)) == plain
    for formula in ("=1+1", "+1+1", "-A1", "@SUM(A1)", " =A1"):
        assert as_csv_cell(formula) == f"'{formula}"
