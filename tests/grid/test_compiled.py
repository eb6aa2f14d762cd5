import json
import os
import subprocess
import sys

import pytest

import voltswarm

INNER = """
from numbers_of_mine.constants import FACTOR
from voltswarm.grid.compiled import compiled
@compiled
def inner(x):
    return FACTOR * x
"""
OUTER = """
from numbers_of_mine.inner import inner
from voltswarm.grid.compiled import compiled
@compiled
def outer(x):
    return inner(x)
"""
CALL = """
from numbers_of_mine.outer import outer
from voltswarm.cli.notices import show_notices
show_notices()
print(outer(1) + outer(0.0))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "numbers_of_mine"
    folder.mkdir()
    for name, source in {"__init__": "", "constants": "FACTOR = 2", "inner": INNER, "outer": OUTER}.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def result_and_whether_compiled(package, cache="cache"):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / cache)}
    command = [sys.executable, "-B", "-c", CALL]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return float(done.stdout), "Compiling" in done.stderr


def test_cached_code_is_reused_until_any_source_behind_it_changes(package):
    assert result_and_whether_compiled(package) == (2, True)
    assert result_and_whether_compiled(package) == (2, False)
    (package / "constants.py").write_text("FACTOR = 3")
    assert result_and_whether_compiled(package) == (3, True)
    (package / "inner.py").write_text(INNER.replace("* x", "* x + 5"))
    assert result_and_whether_compiled(package) == (13, True)
    assert len(list(package.parent.rglob("*.nbi"))) == 1  # the older ones have been removed


def test_a_damaged_cache_is_compiled_again(package):
    result_and_whether_compiled(package)
    code = min(package.parent.rglob("*.nbc"))
    sound = code.read_bytes()
    # It still unpickles, so numba would run it.
    start = sound.index(b"ELF") + 64 if b"ELF" in sound else 200
    code.write_bytes(sound[:start] + bytes(100) + sound[start + 100 :])
    assert result_and_whether_compiled(package) == (2, True)
    (index,) = package.parent.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:20])
    assert result_and_whether_compiled(package) == (2, True)
    assert result_and_whether_compiled(package) == (2, False)


def test_with_nowhere_to_write_it_is_compiled_all_the_same(package):
    assert result_and_whether_compiled(package, cache="numbers_of_mine/inner.py/cache") == (2, True)


def test_a_run_works_without_the_compiler(cli, tmp_path, monkeypatch):
    settings = {"duration": "5min", "meters.count": 3, "coordinator.checks": []}
    compiled = voltswarm.run(
        "regulated-day", out=tmp_path / "a", transport="sim", overrides=settings, report=False
    )
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    done = cli("run", "regulated-day", "--transport", "sim", "--out", "b", *flags)
    assert "Compiling" not in done.stderr
    plain = voltswarm.open_run(tmp_path / "b")
    assert list(plain.timeline.loading_agents) == pytest.approx(list(compiled.timeline.loading_agents))


@pytest.mark.parametrize(("case", "scale"), [("case12da", 1), ("case12da", 9), ("case9", 2)])
def test_a_small_assessment_needs_no_compiler_and_gives_the_same(case, scale):
    command = [sys.executable, "-X", "importtime", "-m", "voltswarm", "assess", case, "--json"]
    done = subprocess.run([*command, "--scale", str(scale)], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded and "numba" not in loaded
    plain = json.loads(done.stdout)
    machine = voltswarm.assess(case, scale=scale).summary()
    names = ("solvable", "loadability", "vmin_pu", "vsi", "certified_gain", "first_limit_multiple")
    for name in names:
        assert plain[name] == (None if machine[name] is None else pytest.approx(machine[name], rel=1e-7))
