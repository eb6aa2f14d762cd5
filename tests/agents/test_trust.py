"""Field troubles that must give neither a false "safe" nor a false alarm."""

import tomllib
from pathlib import Path

import pytest
from simulated import simulate

CASES = Path(__file__).parents[1] / "trust_cases"
NO_ALARM = {"safe", "unknown"}
# The states that are allowed in each sample.
EXPECTED = {
    "dead-meters-false-critical": [NO_ALARM] * 3,
    "frozen-readings": [{"safe"}, {"unknown", "critical"}, {"unknown", "critical"}],
    "impedance-fault-one-ended": [{"critical"}] * 3,
    "line-data-20-low": [{"critical"}] * 3,
    "outage-false-critical": [{"safe"}, {"unknown"}, {"unknown"}],
    "reversed-plus-no-sensor": [{"critical"}] * 3,
    "reversed-plus-undeclared-noise": [{"critical"}] * 10,
    "slow-links-false-critical": [NO_ALARM] * 3,
    "vt-ratio-high": [{"critical"}] * 3,
}


@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.toml")))
def test_a_trouble_gets_the_right_verdict(name):
    keys = tomllib.loads((CASES / f"{name}.toml").read_text("utf-8"))
    keys["duration"] = len(EXPECTED[name]) * keys["sample_period"]
    for outcome, allowed in zip(simulate(**keys), EXPECTED[name], strict=True):
        assert outcome.states <= allowed
        if (loading := outcome.columns["loading_agents"]) is not None:
            assert loading == pytest.approx(outcome.truth.loading, abs=0.03)


@pytest.mark.parametrize(("kind", "runs"), [("every", 30), ("few", 66)])
def test_a_slice_of_the_benchmark_meets_every_target(monkeypatch, kind, runs):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.bench_trust import comparisons, samples_of

    rows = comparisons(kind, [sample for seed in range(runs) for sample in samples_of(kind, seed)])
    assert [row.work for row in rows if not row.met] == []


def test_small_voltage_drops_do_not_vouch_for_wrong_line_data(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.bench_trust import samples_of

    # Capacitors keep case18 between 1.0 and 1.07 p.u. at 95% of its limit. Its line data is 20% low.
    *_, last = samples_of("every", 1901)
    assert last.truth > 0.9
    assert last.error < 0.03
    assert last.states == {"critical"}
