"""Rival processes, kills and full disks, none of which may spoil a folder."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from deployed import PATIENCE_S, Processes, recorded, wait_until
from full_disk import size_limited
from sweep_site import TINY

import voltswarm
from voltswarm.record.store import RunWriter

SCENARIO = 'grid = "case12da"\nduration = "10min"\n[coordinator]\nchecks = []\n'
COMMANDS = {
    "run": ["run", "tiny.toml", "--transport", "sim"],
    "sweep": ["sweep", "tiny.toml", "--job", "consensus", "--seeds", "1", "--workers", "1"],
}
CALLS = {
    "run": {"transport": "sim", "report": False},
    "sweep": {"job": "consensus", "seeds": 2, "workers": 1},
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiny.toml").write_text(SCENARIO)


def command(*arguments, **options):
    words = [sys.executable, "-m", "voltswarm", *arguments]
    return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_live_folder_is_refused_even_with_overwrite_and_a_kill_frees_it(tmp_path, kind):
    holder = f"""
import time, voltswarm
def pause(done, total):
    if done:
        print("holding", flush=True)
        time.sleep({PATIENCE_S})
voltswarm.{kind}("tiny.toml", out="out", progress=pause, **{CALLS[kind]})
"""
    with Processes(tmp_path) as processes:
        processes.spawn("holder", [sys.executable, "-c", holder])
        processes.wait_for_log("holder", "holding")
        before = contents("out")
        for rival, options in CALLS.items():
            for overwrite in (False, True):
                with pytest.raises(
                    voltswarm.InputError, match="out: another run or sweep is already running"
                ):
                    getattr(voltswarm, rival)(TINY, out="out", overwrite=overwrite, **options)
        assert contents("out") == before
        processes.kill("holder")
    getattr(voltswarm, kind)(TINY, out="out", overwrite=True, **CALLS[kind])
    assert contents("out") != before


def test_rivals_never_get_the_same_fresh_folder(tmp_path):
    rival = """
import sys
from voltswarm.record.store import fresh_folder
print("ready", flush=True)
sys.stdin.read()
print(*(fresh_folder("day").name for _ in range(50)))
"""
    with Processes(tmp_path) as processes:
        rivals = [
            processes.spawn(name, [sys.executable, "-c", rival], stdin=subprocess.PIPE) for name in "abc"
        ]
        wait_until(lambda: all("ready" in processes.log(name) for name in "abc"), "the rivals")
        for process in rivals:
            process.stdin.close()
        assert [process.wait(PATIENCE_S) for process in rivals] == [0, 0, 0]
        names = [folder for name in "abc" for folder in processes.log(name).split()[1:]]
    assert sorted(names) == sorted(["day", *(f"day-{number}" for number in range(2, 151))])


@pytest.mark.parametrize(("kind", "limit"), [("run", 0), ("run", 32_767), ("sweep", 0)])
def test_a_disk_that_is_full_at_the_start_leaves_nothing(kind, limit):
    voltswarm.run("tiny.toml", out="warm", **CALLS["run"])  # so that no compiled code needs saving
    result = command(*COMMANDS[kind], **size_limited(limit))
    assert result.returncode == 1
    assert f"{kind}.sqlite cannot be written" in result.stderr and "Traceback" not in result.stderr
    assert os.listdir("runs") == []


def test_a_full_disk_costs_neither_the_old_run_nor_committed_samples(tmp_path):
    voltswarm.run("tiny.toml", out="out", **CALLS["run"])
    before = contents("out")
    again = [*COMMANDS["run"], "--out", "out", "--overwrite", "--set", "duration=10h"]
    assert command(*again, **size_limited(0)).returncode == 1
    assert contents("out") == before
    result = command(*again, **size_limited(100_000))
    assert "run.sqlite cannot be written" in result.stderr and "Traceback" not in result.stderr
    summary = voltswarm.open_run("out").summary
    assert summary["samples"] > 0 and not summary["finished"]


@pytest.mark.parametrize(("meta", "level"), [({}, 1), ({"deployment": {}}, 2)])
def test_only_a_deployments_commits_wait_for_the_disk(tmp_path, meta, level, monkeypatch):
    RunWriter.create(tmp_path / "out", meta).close()
    opened = []
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path: opened.append(connect(path)) or opened[-1])
    with closing(RunWriter(tmp_path / "out")):
        assert opened[-1].execute("PRAGMA synchronous").fetchone() == (level,)  # 2 is FULL


@pytest.fixture
def format_1(tmp_path):
    script = Path(__file__).parents[1] / "simulation" / "records" / "format-1.sql"
    (tmp_path / "old").mkdir()
    with closing(sqlite3.connect(tmp_path / "old" / "run.sqlite")) as database:
        database.executescript(script.read_text("utf-8"))
    return tmp_path / "old"


def test_a_reader_leaves_format_1_byte_for_byte(format_1, tmp_path):
    before = contents(format_1)
    run = voltswarm.open_run(format_1)
    assert len(run.timeline) == len(run.voltages) == 3
    assert run.timeline["weakest_phase"].isna().all()
    assert run.meta["agents"] == run.grid.size
    voltswarm.export(format_1, out=tmp_path / "exported")
    assert contents(format_1) == before


def test_a_writer_upgrades_format_1_and_keeps_all_of_it(format_1):
    old_meta, old_rows = recorded(format_1)
    old_voltages = voltswarm.open_run(format_1).voltages
    with closing(RunWriter(format_1)) as writer:
        writer.append(writer.next_sample, {"time_s": 9000, "state": "unknown", "weakest_phase": "2"})
    meta, rows = recorded(format_1)
    assert (old_meta["format_version"], meta) == (
        1,
        old_meta | {"format_version": 3, "agents": len(old_voltages[0])},
    )
    assert [{name: row[name] for name in old_rows[0]} for row in rows[:3]] == old_rows
    assert [row["weakest_phase"] for row in rows] == [None, None, None, "2"]
    assert (voltswarm.open_run(format_1).voltages[:3] == old_voltages).all()
    with closing(sqlite3.connect(format_1 / "run.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (3,)
