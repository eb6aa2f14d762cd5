"""Real worker processes, a real kill and a real Dask cluster."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest
from pandas.testing import assert_frame_equal
from sweep_site import TINY, design, write_project

import voltswarm
from voltswarm.sweeps import cluster
from voltswarm.sweeps.jobs import WORKER_DIED, perform
from voltswarm.sweeps.metrics import METRICS
from voltswarm.sweeps.results import sweep_table


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def started(folder, *arguments):
    folder.mkdir(exist_ok=True)
    command, quiet = [sys.executable, "-m", *map(str, arguments)], subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return voltswarm.sweep(write_project(folder), out=folder / "out", workers=2)


def test_a_row_is_what_a_single_run_gives(local, tmp_path):
    assert local.summary == {
        "combinations": 4,
        "seeds": 2,
        "planned": 8,
        "runs": 8,
        "failed": 0,
        "resumed": 0,
    }
    row = local.table.iloc[7]
    assert (row["links.loss"], row["consensus.algorithm"], row["seed"]) == (0.3, "own.py:Chatty", 2)
    project = local.folder.parent
    changes = {"links.loss": 0.3, "consensus.algorithm": "own.py:Chatty", "seed": 2}
    single = voltswarm.run(
        project / "scenario.toml", overrides=changes, out=tmp_path, transport="sim", report=False
    )
    for name in ("messages_delivered", "bytes_sent", "vsia_error_max", "peak_loading"):
        assert row[name] == single.summary[name]
    assert row["peer_bytes_each"] == single.summary["peer_bytes"] / (4 * 3)
    assert local.scenario(7) == single.meta["scenario"]
    assert local.table["vsia_error_max"].nunique() > 4


@pytest.mark.parametrize("job", METRICS)
def test_jobs_give_every_score_that_can_be_asked_for(job):
    planned = design(TINY, job=job)
    outcome = perform(next(planned.jobs(())), planned.inputs)
    assert set(METRICS[job]) <= set(outcome.scores), outcome.error


def test_a_run_that_did_not_converge_has_no_cost_of_converging():
    planned = design(
        TINY, vary={"consensus.algorithm": ["tree", "metropolis"]}, job="consensus", max_rounds=20, seeds=1
    )
    tree, metropolis = (perform(job, planned.inputs).scores for job in planned.jobs(()))
    assert tree["rounds_to_converge"] == tree["rounds"] < 20
    assert (metropolis["rounds"], metropolis["rounds_to_converge"]) == (20, None)


def test_failures_and_a_dying_worker_leave_the_rest_to_finish(cli, tmp_path):
    write_project(tmp_path)
    vary = "consensus.algorithm=own.py:Raising,own.py:Fatal,own.py:Chatty"
    done = cli("sweep", "scenario.toml", "--vary", vary, "--seeds", "7,", "--workers", 1, "--json")
    printed = json.loads(done.stdout)
    assert (printed["runs"], printed["failed"], printed["folder"]) == (3, 2, "runs/scenario-sweep")
    errors = sweep_table(tmp_path / printed["folder"])["error"]
    assert errors[0].startswith("ZeroDivisionError: my own mistake in send()") and errors[0].endswith(
        "own.py:12"
    )
    assert errors[1] == f"{WORKER_DIED} (exit status 9)"


def test_a_killed_sweep_leaves_no_worker_and_resumes(local, cli, tmp_path):
    arguments = ["sweep", write_project(tmp_path), "--seeds", 12, "--workers", 1, "--out", tmp_path / "out"]

    def finished():
        with suppress(voltswarm.InputError):
            return len(sweep_table(tmp_path / "out"))

    def gone(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    with started(tmp_path, "voltswarm", *arguments) as process:
        wait_for(finished)
        [worker] = psutil.Process(process.pid).children()
    wait_for(lambda: gone(worker))
    kept = finished()
    assert 0 < kept < 48
    assert f"48 runs (4 combinations × 12 seeds), {kept} kept from before" in cli(*arguments).stdout
    table = sweep_table(tmp_path / "out")
    assert len(table) == 48
    assert_frame_equal(table[table["seed"] <= 2].reset_index(drop=True), local.table, check_exact=True)


def test_overwrite_starts_afresh_and_a_repeat_runs_nothing(local, tmp_path):
    out = shutil.copytree(local.folder, tmp_path / "out")
    steps = []
    voltswarm.sweep(local.folder.with_name("study.toml"), out=out, progress=lambda *step: steps.append(step))
    assert steps == [(8, 8)]
    grid = voltswarm.load_grid("case12da").scaled(2)
    with pytest.raises(voltswarm.InputError, match="--overwrite"):
        voltswarm.sweep(TINY, grid=grid, out=out, seeds=1)
    assert_frame_equal(sweep_table(out), local.table)
    table = voltswarm.sweep(TINY, grid=grid, out=out, seeds=1, transport="mqtt", overwrite=True).table
    assert table["peak_loading"].tolist() == pytest.approx([2 / 5.30796], abs=1e-4)


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 2, "scheduler": "x"}, {"scheduler": "no://x:1"}]
)
def test_bad_options_leave_no_folder(tmp_path, options):
    with pytest.raises(voltswarm.InputError):
        voltswarm.sweep(TINY, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_dask_cluster_gives_the_same_table_without_our_files(local, tmp_path, monkeypatch):
    study, contact = write_project(tmp_path / "project"), tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def address():
        with suppress(OSError, ValueError):
            return json.loads(contact.read_text())["address"]

    def take_the_files_away(done, total):
        shutil.rmtree(study.parent, ignore_errors=True)

    def lose(process):
        return lambda done, total: process.kill() if done == 2 else None

    with ExitStack() as stack:
        options = ["--port", 0, "--scheduler-file", contact, *loopback]
        scheduler = stack.enter_context(started(tmp_path / "scheduler", "dask", "scheduler", *options))
        at = wait_for(address)
        with monkeypatch.context() as patch, pytest.raises(voltswarm.VoltswarmError, match="no worker"):
            patch.setattr(cluster, "WORKER_WAIT_SECONDS", 0)
            voltswarm.sweep(study, out=tmp_path / "out", scheduler=at)

        options = [at, "--nthreads", 1, "--no-nanny", "--local-directory", ".", *loopback]
        workers = [stack.enter_context(started(tmp_path / name, "dask", "worker", *options)) for name in "ab"]
        with cluster.connected(at) as client:
            client.wait_for_workers(2, timeout=120)
        result = voltswarm.sweep(study, out=tmp_path / "out", scheduler=at, progress=take_the_files_away)
        assert_frame_equal(result.table, local.table, check_exact=True)

        write_project(study.parent)
        result = voltswarm.sweep(study, out=tmp_path / "one", scheduler=at, progress=lose(workers[0]))
        assert_frame_equal(result.table, local.table, check_exact=True)

        with pytest.raises(voltswarm.VoltswarmError, match="scheduler was lost"):
            voltswarm.sweep(study, out=tmp_path / "none", scheduler=at, progress=lose(scheduler))
        assert (
            sweep_table(tmp_path / "none")["error"].isna().sum() == len(sweep_table(tmp_path / "none")) >= 2
        )
