"""A three-phase run of commit 1e2c90b opens whole. opened.json is what that commit read from it."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import voltswarm
from voltswarm.record.store import RunWriter

PINNED = Path(__file__).with_name("1e2c90b") / "run"


@pytest.fixture
def folder(tmp_path):
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        database.executescript((PINNED / "run.sql").read_text("utf-8"))
    shutil.copy(PINNED / "timeline.csv", tmp_path)
    return tmp_path


def assert_whole(run):
    opened = json.loads((PINNED / "opened.json").read_text("utf-8"))
    assert {key: run.summary[key] for key in opened["summary"]} == opened["summary"]
    assert np.array_equal(run.voltages, opened["voltages"])
    assert run.flags.to_numpy().tolist() == opened["flags"]
    assert run.controls.to_dict("list") == opened["controls"]
    texts = dict.fromkeys(["weakest_phase", "limits_true_bus", "limits_agents_bus"], str)
    released = pd.read_csv(PINNED / "timeline.csv", dtype=texts).dropna(axis="columns", how="all")
    timeline = run.timeline[released.columns]
    pd.testing.assert_frame_equal(timeline.mask(timeline.isna(), np.nan), released, check_dtype=False)


def test_it_is_read_reported_and_exported_and_stays_as_it_is(folder):
    before = (folder / "run.sqlite").read_bytes()
    run = voltswarm.open_run(folder)
    assert_whole(run)
    assert voltswarm.load_scenario(run.meta["scenario"]).fault[0].bus == "out"
    assert voltswarm.report(folder).is_file()
    voltswarm.export(folder)
    assert (folder / "run.sqlite").read_bytes() == before


def test_a_writer_carries_on_with_it_and_keeps_all_of_it(folder):
    with closing(RunWriter(folder)) as writer:
        assert writer.next_sample == 4
    assert_whole(voltswarm.open_run(folder))
