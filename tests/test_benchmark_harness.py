import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARKS = {
    "broken": "def measure():\n    require_equal('voltages', [1.0], [float('nan')], 1e-6)",
    "peerless": "import pytest\ndef measure():\n    pytest.skip('no broker')",
    "trust": "def measure():\n    return [Comparison('hours of work', 1, 'peer', 1, 's', 1)]",
    "sound": """
def measure():
    assert os.environ["OMP_NUM_THREADS"] == "1"
    return [
        Comparison("time", 1, "peer", 9, "s", 8),
        Comparison("rate", 70, "peer", 100, "/s", 0.75, "at least"),
        Comparison("memory", 3, "budget", 2, "GB", 1, "at most"),
    ]""",
}


@pytest.fixture
def run_benchmarks(tmp_path):
    folder = tmp_path / "benchmarks"
    folder.mkdir()
    for name in ("__init__.py", "__main__.py", "harness.py"):
        shutil.copy(Path(__file__).parents[1] / "benchmarks" / name, folder)
    for name, code in BENCHMARKS.items():
        (folder / f"bench_{name}.py").write_text(f"import os\nfrom benchmarks.harness import *\n{code}")
    command = [sys.executable, "-m", "benchmarks"]
    return lambda *names: subprocess.run(
        [*command, *names], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )


def test_one_failing_benchmark_does_not_stop_the_rest(run_benchmarks):
    done = run_benchmarks()
    _, *rows, failure, absence = done.stdout.splitlines()
    assert [row.split()[-4:] for row in rows] == [
        ["9×", "≥", "8×", "met"],
        ["0.7×", "≥", "0.75×", "MISSED"],
        ["1.5×", "≤", "1×", "MISSED"],
    ]
    assert "FAILED broken" in failure and "voltages: results differ" in failure
    assert absence == "FAILED peerless: no broker"
    assert done.returncode == 1


def test_a_long_benchmark_runs_only_on_request(run_benchmarks):
    assert "hours of work" not in run_benchmarks().stdout
    assert "hours of work" in run_benchmarks("trust").stdout
    assert "hours of work" in run_benchmarks("all").stdout


def test_benchmarks_are_chosen_by_name(run_benchmarks):
    assert run_benchmarks("sound").returncode == 0
    unknown = run_benchmarks("missing")
    assert unknown.returncode == 2 and "broken, peerless, sound" in unknown.stderr


@pytest.mark.parametrize("name", ["three_phase_run", "extrapolation"])
def test_a_benchmark_finds_the_tests_helpers_when_it_is_run_alone(name):
    command = [sys.executable, "-c", f"import benchmarks.bench_{name}"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
