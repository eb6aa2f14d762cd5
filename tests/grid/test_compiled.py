import dis
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import voltswarm
from voltswarm.grid.compiled import Kernel, compiled, interpreted, plain_python_first
from voltswarm.grid.compiled.source import global_names


@compiled
def share(total, count):
    return total / count


@compiled
def raise_and_share(values, count):
    for k in range(len(values)):
        values[k] += 1
    for k in range(len(values)):
        values[k] *= 2
    return share(1.0, count), values[0] > 0


@compiled
def extremes(values):
    return max(values[0], values[1]), min(values[0], values[1])


@pytest.mark.parametrize(
    ("count", "steps"), [(4, 1000), (0, 1000), (4, 14)], ids=["whole", "by 0", "cut short"]
)
def test_a_call_takes_effect_once_however_it_ends(monkeypatch, count, steps):
    monkeypatch.setattr(interpreted, "ALLOWED_STEPS", steps)
    values = np.arange(3.0)
    with plain_python_first():
        quotient, positive = raise_and_share(values, count)
    assert values.tolist() == [2, 4, 6]
    assert quotient == (0.25 if count else np.inf) and positive is True


@pytest.mark.parametrize("values", [[np.nan, 1.0], [1.0, np.nan], [2.0, 1.0]])
def test_both_ways_treat_a_missing_number_alike(values):
    with plain_python_first():
        plain = extremes(np.array(values))
    np.testing.assert_array_equal(plain, extremes(np.array(values)))


@pytest.mark.parametrize(("case", "scale"), [("case12da", 1), ("case12da", 9), ("case9", 2)])
def test_an_assessment_is_the_same_both_ways(case, scale):
    with plain_python_first():
        plain = voltswarm.assess(case, scale=scale)
    machine = voltswarm.assess(case, scale=scale)
    for name in ("solvable", "loadability", "vmin_pu", "vsi", "certified_gain", "first_limit_multiple"):
        expected = getattr(machine, name)
        if isinstance(expected, float):
            expected = pytest.approx(expected, rel=1e-7)
        assert getattr(plain, name) == expected


def test_a_small_assessment_loads_no_slow_library():
    command = [sys.executable, "-X", "importtime", "-m", "voltswarm", "assess", "case33bw"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded and not loaded & {"numba", "networkx", "scipy.optimize", "pandas", "unittest"}


INNER = """
from typing import NamedTuple
from voltswarm.grid.compiled import compiled
FACTOR = 2
class Pair(NamedTuple):
    a: int
    b: int
@compiled
def inner(x):
    return FACTOR * x
"""
OUTER = """
from inner import compiled, inner
@compiled
def outer(pair):
    return inner(pair.a)
"""
CALL = """
from voltswarm.cli.notices import show_notices
import inner, outer
show_notices()
print(outer.outer(inner.Pair(a=1, b=10)))
"""


def test_cached_code_is_reused_until_anything_in_it_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    cache = tmp_path / "cache"

    def result_and_whether_compiled(source):
        (tmp_path / "inner.py").write_text(source)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", CALL], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "Compiling" in done.stderr

    assert result_and_whether_compiled(INNER) == (2, True)
    assert result_and_whether_compiled("# a comment" + INNER) == (2, False)
    swapped = INNER.replace("a: int\n    b: int", "b: int\n    a: int")
    assert result_and_whether_compiled(swapped) == (2, True)
    assert result_and_whether_compiled(INNER.replace("= 2", "= 3")) == (3, True)
    edited = INNER.replace("* x", "* x + 5")
    assert result_and_whether_compiled(edited) == (7, True)
    (code,) = cache.rglob("*.nbc")  # the older ones have been removed
    code.write_bytes(code.read_bytes()[:100])
    assert result_and_whether_compiled(edited) == (7, True)


AHEAD = """
import inner, outer
from voltswarm.grid.compiled import needs_of
((code, signature),) = needs_of(lambda: [outer.outer(inner.Pair(a=a, b=10)) for a in (1, 2)])
assert not code.is_begun(signature)
with code._cache.claim(signature, wait=0):
    assert code.is_begun(signature)
    code.compile_ahead(signature)
assert not code.is_begun(signature)
code.compile_ahead(signature)
assert code.is_begun(signature)
"""


def test_code_is_compiled_ahead_for_another_process_unless_one_is_at_it(tmp_path):
    (tmp_path / "inner.py").write_text(INNER)
    (tmp_path / "outer.py").write_text(OUTER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for script, printed in ((AHEAD, ""), (CALL, "2\n")):
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (done.stdout, done.stderr) == (printed, "")


def test_the_names_that_a_kernel_reads_are_those_that_dis_finds():
    def by_dis(code):
        return {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}

    code = raise_and_share.function.__code__
    assert set(global_names(code)) == by_dis(code) == {"range", "len", "share"}
    code = (lambda values: values.share + np.pi).__code__
    assert global_names(code) == ["np"]
    long = compile("lambda x: " + " + ".join(f"x.a{k} + g{k}()" for k in range(100)), "", "eval").co_consts[0]
    assert set(global_names(long)) >= by_dis(long) > {"g99"}


def test_only_a_kernel_that_allocates_returns_an_array():
    """Any other would return it without counting the reference, and its caller would free it."""
    root = Path(__file__).parents[2]
    paths = [
        path for layer in ("agents", "central", "grid", "stability") for path in root.glob(f"{layer}/**/*.py")
    ]
    names = [
        path.relative_to(root).with_suffix("").parts
        for path in paths
        if "@compiled" in path.read_text("utf-8")
    ]
    values = [
        value for name in names for value in vars(import_module(".".join(["voltswarm", *name]))).values()
    ]
    kernels = {value for value in values if isinstance(value, Kernel)}
    returning = {kernel for kernel in kernels if "ndarray" in repr(kernel.__annotations__["return"]).lower()}
    assert len(returning) > 5
    assert [kernel.__name__ for kernel in returning if not kernel.allocates] == []
