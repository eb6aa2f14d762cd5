import csv
import json

import numpy as np
import pandas as pd
import pytest
from written_runs import HOSTILE, gap, row, write_hostile_run, write_run

import voltswarm
from voltswarm import InputError

READERS = {"csv": pd.read_csv, "parquet": pd.read_parquet}


@pytest.fixture
def folder(tmp_path):
    rows = [row(0, 0.3), row(1, 0.85), row(2, 1.1), gap(3), row(4, 0.6)]
    return write_run(tmp_path / "run", rows, flags=[("3", "power", "agents")])


@pytest.mark.parametrize("format", READERS)
def test_tables_equal_the_run(folder, format):
    found = {path.stem: READERS[format](path) for path in voltswarm.export(folder, format=format)}
    run = voltswarm.open_run(folder)
    numbers = run.timeline.select_dtypes("number")
    assert list(found["timeline"]) == list(run.timeline)
    np.testing.assert_allclose(found["timeline"][list(numbers)].astype(float), numbers, rtol=1e-14)
    buses = found["buses"].astype({"bus": int})
    for column, expected in (("voltage_pu", run.voltages), ("vsia_agent", run.agent_vsia)):
        np.testing.assert_allclose(buses.pivot(index="time_s", columns="bus", values=column), expected, 1e-6)
    assert found["flags"]["time_s"].tolist() == [0, 60, 120, 180, 240]
    assert found["summary"].loc[0, ["first_alarm_s", "collapse_s"]].tolist() == [60, 120]


@pytest.mark.parametrize("format", READERS)
def test_a_table_too_large_to_write_at_once_is_whole(tmp_path, format):
    rows = [row(sample, 0.2 + sample / 1000) for sample in range(510)]
    folder = write_run(tmp_path / "run", rows, names=tuple(range(1, 1001)))
    (path,) = voltswarm.export(folder, format=format, tables="buses")
    found = READERS[format](path)["voltage_pu"].to_numpy().reshape(510, 1000)
    np.testing.assert_allclose(found, voltswarm.open_run(folder).voltages, 1e-6)


def test_hostile_names_stay_text_in_csv_and_unchanged_in_parquet(tmp_path):
    write_hostile_run(tmp_path)
    cells = set()
    for path in voltswarm.export(tmp_path):
        cells |= {cell for line in csv.reader(path.read_text("utf-8").splitlines()) for cell in line}
    assert {"'=1+1", "'@SUM(A1)", *HOSTILE[1:-1]} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]
    (path,) = voltswarm.export(tmp_path, out=tmp_path / "buses.parquet", tables="buses")
    assert tuple(pd.read_parquet(path)["bus"].unique()) == HOSTILE


@pytest.mark.parametrize("format", READERS)
def test_a_run_without_samples_gives_headers(tmp_path, format):
    paths = voltswarm.export(write_run(tmp_path, []), format=format, tables=["timeline", "buses", "flags"])
    assert [(table.columns[0], len(table)) for table in map(READERS[format], paths)] == [("time_s", 0)] * 3


def test_nothing_is_replaced_unless_asked(folder, tmp_path):
    (tmp_path / "flags.csv").write_text("mine")
    with pytest.raises(InputError, match=r"flags\.csv exists"):
        voltswarm.export(folder, out=tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*.csv")] == ["mine"]
    voltswarm.export(folder, out=tmp_path, overwrite=True)
    assert len(pd.read_csv(tmp_path / "flags.csv")) == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "xlsx"}, "must be 'csv' or 'parquet'"),
        ({"tables": ["bus"]}, "did you mean 'buses'"),
        ({"out": "a.xlsx"}, "ends in .csv or .parquet"),
        ({"out": "a.csv", "format": "parquet"}, "does not end in .parquet"),
        ({"out": "a.csv", "tables": ["buses", "flags"]}, "one table only"),
        ({"out": "run", "overwrite": True}, "the run's own file"),
        ({"out": "run/run.sqlite/a.csv"}, "cannot be written"),
    ],
)
def test_bad_options_are_refused(folder, monkeypatch, options, message):
    monkeypatch.chdir(folder.parent)
    with pytest.raises(InputError, match=message):
        voltswarm.export(folder, **options)


def test_the_command_takes_the_format_from_the_name(cli, folder, tmp_path):
    assert json.loads(cli("export", folder, "--out", "T.PARQUET", "--json").stdout) == {
        "files": ["T.PARQUET"]
    }
    assert pd.read_parquet(tmp_path / "T.PARQUET")["loading_true"].max() == 1.1
    assert "is not a run's folder" in cli("export", tmp_path, status=2).stderr
