"""`basin --stats`."""

import csv

import numpy as np
import pytest

from tests.commands import command
from tests.drained import KINDS, made_of
from tests.sql.test_attached import attach_noise, measured
from tests.sql.test_basin_stats import expected_stats


def test_a_table_of_gauges_gets_every_measure(load, tmp_path, database_url):
    made, rain, cover = attach_noise(made_of(load, **KINDS["culverts and sinks"]))
    cells = list(made.below)[::7]
    rows = [f"{at},{point.x},{point.y}\n" for at, point in enumerate(made.points(cells))]
    (tmp_path / "in.csv").write_text("z_mean,x,y\nfar,0,0\n" + "".join(rows))
    files = "--points", tmp_path / "in.csv", "-o", tmp_path / "out.csv"
    outcome = command("basin", made.name, "--stats", *files, "--url", database_url)
    assert outcome.status == 0 and "Left out line 2" in outcome.err
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        table = list(csv.DictReader(file))

    assert [row["point_z_mean"] for row in table] == [str(at) for at in range(len(cells))]
    assert {row["rain_mean"] == "" for row in table} == {True, False}
    for cell, row in zip(cells, table, strict=True):
        expected = expected_stats(made, cell, made.terrain.min_area)
        values, areas, coverage = measured(made, rain, made.basin(cell))
        classes, *_ = measured(made, cover, made.basin(cell))
        covered = areas.sum() or np.nan
        expected |= {"rain_mean": values @ areas / covered, "rain_coverage": coverage}
        for one in made.terrain.attached["cover"].classes:
            expected[f"cover_{one}"] = areas[classes == one].sum() / covered
        found = {name: float(row[name] or "nan") for name in expected}
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True)
