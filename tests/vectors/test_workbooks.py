from datetime import date, timedelta

import openpyxl
import pandas
import pyogrio
import pytest
import xlwt

from topostore.errors import InputError
from topostore.vectors import read_points

GAUGES = [["id", "lon", "lat", "area"], ["007", -84.193, 36.585, 63.718], ["8", -84, 36, 12]]


def save(path, **sheets):
    if path.suffix == ".ods":
        for title, (names, *rows) in sheets.items():
            frame = pandas.DataFrame(rows, columns=names)
            pyogrio.write_dataframe(frame, path, layer=title, append=path.exists())
        return path
    book = xlwt.Workbook() if path.suffix == ".xls" else openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title) if path.suffix == ".xls" else book.create_sheet(title)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if path.suffix == ".xls":
                    sheet.write(row, column, cell)
                else:
                    sheet.cell(row + 1, column + 1, cell)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_the_sheet_with_coordinates_is_read(tmp_path, suffix):
    found = read_points(save(tmp_path / f"a{suffix}", About=[["Notes"], ["None"]], Gauges=GAUGES))
    assert [point[:3] for point in found.points] == [(2, -84.193, 36.585), (3, -84, 36)]
    assert (found.numbers("area"), found.points[0].attributes["id"]) == ([63.718, 12], "007")


def test_titles_margins_dates_and_angles_that_became_durations(tmp_path):
    rows = [
        ["Gauges by lon and lat"],
        [],
        [None, "site", "lon", "lat", "since"],
        [None, 3538000, "84°15'W", timedelta(hours=36, minutes=7, seconds=30), date(1999, 2, 1)],
        [None, 2, "?", 3],
    ]
    found = read_points(save(tmp_path / "a.xlsx", Gauges=rows))
    attributes = {"site": 3538000, "lon": "84°15'W", "lat": "36:07:30", "since": "1999-02-01"}
    assert found.points == [(4, -84.25, 36.125, attributes, None)]
    assert [problem.line for problem in found.problems] == [5]


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = save(tmp_path / "a.xlsx", Old=GAUGES, New=GAUGES[:2])
    assert len(read_points(f"{path}:New").points) == 1
    with pytest.raises(InputError, match=r"several sheets of points: Old, New.*a\.xlsx:Old"):
        read_points(path)
    with pytest.raises(InputError, match="no sheet 'Next'"):
        read_points(f"{path}:Next")


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_the_content_counts_and_not_the_name(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", Gauges=GAUGES)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="as a workbook"):
        read_points(path)
    path.write_text("x\ty\n1\t2")
    assert read_points(path).points[0][:3] == (2, 1, 2)
