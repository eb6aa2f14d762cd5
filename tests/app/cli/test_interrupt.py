"""What Ctrl-C and --overwrite leave behind."""

import re
import signal
import subprocess
import sys

import pytest
from deployed import PATIENCE_S, recorded, small_scenario, wait_until
from written_runs import row, write_run

import voltswarm

# A shell that starts the tests in the background leaves interrupts ignored.
MAIN = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
MAIN += "from voltswarm.cli.main import main; main()"


def test_an_interrupted_run_says_what_it_kept(tmp_path):
    out = tmp_path / "my run"
    command = [sys.executable, "-c", MAIN, "run", "summer-day", "--transport", "sim", "--out", out]
    with subprocess.Popen([*command, "--set", "sample_period=10s"], stderr=subprocess.PIPE, text=True) as run:
        try:
            wait_until(lambda: recorded(out)[1], "a sample")
            run.send_signal(signal.SIGINT)
            said = run.communicate(timeout=PATIENCE_S)[1]
        finally:
            run.kill()
    assert run.returncode == 130 and "Traceback" not in said
    assert int(re.search(r"keeps (\d+) of 8,640 samples", said)[1]) == len(recorded(out)[1])
    assert f"`voltswarm report '{out}'`" in said


def test_an_interrupted_sweep_says_how_to_resume_and_a_new_one_drops_its_exports(tmp_path):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    options = {"job": "consensus", "seeds": 2, "workers": 1, "out": tmp_path / "sweep"}
    with pytest.raises(KeyboardInterrupt, match=r"keeps 1 of 2 runs\. The same command"):
        voltswarm.sweep(small_scenario(tmp_path), progress=interrupt, **options)
    (table,) = voltswarm.export(tmp_path / "sweep")
    voltswarm.sweep(small_scenario(tmp_path), overwrite=True, **options)
    assert not table.parent.exists()


def test_overwriting_a_run_removes_its_exports_and_nothing_else(tmp_path):
    folder = write_run(tmp_path / "run", [row(0)])
    voltswarm.export(folder)
    voltswarm.export(folder, format="parquet")
    (folder / "export" / "mine.csv").touch()
    voltswarm.run(
        small_scenario(tmp_path, duration=60), out=folder, transport="sim", overwrite=True, report=False
    )
    assert [path.name for path in (folder / "export").iterdir()] == ["mine.csv"]
