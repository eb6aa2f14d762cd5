import csv
import sqlite3
from contextlib import closing
from math import isnan, nan

import numpy as np
import pytest
from scipy import stats
from sweep_site import TINY, recorded

from voltswarm import InputError
from voltswarm.sweeps.findings import findings
from voltswarm.sweeps.intervals import difference, estimate
from voltswarm.sweeps.metrics import Metric
from voltswarm.sweeps.results import sweep_table

SHARE, AMOUNT, ERROR = (Metric("", kind) for kind in ("share", "amount", "error"))
STUDY = {"scenario": TINY, "seeds": 4, "vary": {"links.loss": [0.3, 0.0], "detection.enabled": [True, False]}}


@pytest.mark.parametrize(("hits", "n"), [(0, 1), (0, 5), (3, 10), (20, 20)])
def test_a_share_has_the_exact_binomial_interval(hits, n):
    expected = stats.binomtest(hits, n).proportion_ci()
    assert estimate((np.arange(n) < hits) * 1.0, SHARE) == pytest.approx((hits / n, *expected, n))


def test_an_amount_has_student_s_interval_over_the_runs_that_have_it():
    expected = stats.ttest_1samp([10, 12, 17], 0).confidence_interval()
    assert estimate(np.array([10, nan, 12, 17]), AMOUNT) == pytest.approx((13, *expected, 3))
    assert estimate(np.array([0, 0, 9.0]), AMOUNT).low == 0


def test_an_error_has_a_geometric_mean_even_with_a_zero():
    assert estimate(np.array([1e-2, 1e-6]), ERROR).value == pytest.approx(1e-4)
    assert estimate(np.array([0, 1e-14]), ERROR).value == pytest.approx(1e-15, abs=1e-20)


def test_a_huge_spread_over_two_runs_does_not_overflow():
    assert estimate(np.array([0, 1e200]), ERROR).high == np.inf


@pytest.mark.parametrize("values", [[], [nan], [3.0], [0.0, 0.0, 0.0]])
def test_no_interval_is_made_up(values):
    found = estimate(np.array(values, float), AMOUNT)
    assert isnan(found.low) and isnan(found.high)


@pytest.mark.parametrize(
    ("metric", "draw", "truth"),
    [
        (SHARE, lambda random: (random.random(5) < 0.1) * 1.0, 0.1),
        (SHARE, lambda random: random.beta(0.4, 0.1, 5), 0.8),
        (AMOUNT, lambda random: random.normal(50, 5, 3), 50),
        (ERROR, lambda random: random.lognormal(-9, 2, 4), np.exp(-9)),
    ],
)
def test_intervals_cover_the_truth_with_few_seeds(metric, draw, truth):
    random = np.random.default_rng(1)
    found = [estimate(draw(random), metric) for _ in range(2000)]
    assert np.mean([each.low <= truth <= each.high for each in found]) > 0.935


def test_a_paired_difference_is_scipys_and_leaves_out_a_pair_with_a_gap():
    ours = difference(np.array([10, 52, nan, 97.0]), np.array([9, 50, 1, 93.0]), AMOUNT)
    assert ours == pytest.approx(
        (7 / 3, *stats.ttest_rel([10, 52, 97], [9, 50, 93]).confidence_interval(), 3)
    )
    assert difference(np.array([1e-2, 1e-5]), np.array([1e-3, 1e-8]), ERROR).value == pytest.approx(100)


@pytest.mark.parametrize(("one", "other"), [(0.5, 0.5), (0.9, 0.2), (0.1, 0.0)])
def test_the_interval_of_paired_yes_or_no_covers_the_truth_with_five_seeds(one, other):
    random = np.random.default_rng(1)
    found = [difference(*(random.random((2, 5)) < [[one], [other]]) * 1.0, SHARE) for _ in range(1000)]
    assert np.mean([each.low <= one - other <= each.high for each in found]) > 0.935


def test_pairing_shows_what_the_seeds_spread_hides(tmp_path):
    def scores(labels, seed):
        lossy = labels["links.loss"] > 0
        return {
            "collapse_missed": lossy,
            "warning_time_s": 1000 * seed - lossy * (10 + seed),
            "unconverged_samples": lossy,
            "loading_error_max": 0.001 * (1 + 159 * lossy),
        }

    result = recorded(tmp_path, {"scenario": TINY, "seeds": 5, "vary": {"links.loss": [0.0, 0.3]}}, scores)
    said = dict(findings(result))
    assert said["Runs with a missed collapse"].endswith("Paired difference: +100 points (+19.6 to +100).")
    assert said["Warning time"].endswith("Paired difference: +13 s (+11 to +15).")
    assert "Paired ratio: 160 times" in said["Largest loading error"]
    assert "DID NOT CONVERGE in some samples of 5 runs, with links.loss = 0.3" in said["Consensus"]
    (row,) = result.differences(metrics="warning_time_s").to_dict("records")
    assert [row[key] for key in ("links.loss", "baseline", "value", "n")] == [0.3, 0, -13, 5]


def outcome(labels, seed):
    if not labels["detection.enabled"] and seed == 4:
        return "=it broke"
    lossy = labels["links.loss"] > 0
    return {"collapse_missed": lossy, "warning_time_s": None if lossy else 100 * seed, "weakest_bus": 7}


def test_statistics_leave_out_failed_runs_and_missing_values(tmp_path):
    result = recorded(tmp_path, STUDY, outcome)
    rows = result.statistics(metrics=["warning_time_s"])
    assert rows["links.loss"].tolist() == [0.3, 0.3, 0, 0]
    assert rows["n"].tolist() == [0, 0, 4, 3]
    assert rows["value"].tolist()[2:] == [250, 200]
    pooled = result.statistics(by=["detection.enabled"], metrics=["collapse_missed"])
    assert pooled[["value", "n", "runs"]].to_numpy().tolist() == [[0.5, 8, 8], [0.5, 6, 8]]
    with pytest.raises(InputError, match=r"did you mean 'links\.loss'"):
        result.statistics(by=["loss"])


def test_findings_name_the_extremes_and_what_is_missing(tmp_path):
    said = dict(findings(recorded(tmp_path, STUDY, outcome)))
    assert said["Failed"].startswith("2 of 16 runs")
    assert said["Runs with a missed collapse"].startswith("Highest with links.loss = 0.3: 100% (29% to 100%")
    assert (
        "Paired difference: +100 points (-10.1 to +100), which may be chance"
        in said["Runs with a missed collapse"]
    )
    assert "No value with links.loss = 0.3" in said["Warning time"]


def test_the_csv_keeps_ids_and_text_as_they_are(tmp_path):
    study = {"scenario": TINY, "seeds": 2, "variants": {"=name": {"=1+1": {}}}}
    recorded(tmp_path, study, lambda _, seed: {"weakest_bus": 7} if seed == 1 else "=oops").write_tables()
    with (tmp_path / "runs.csv").open() as file:
        rows = [(row["'=name"], row["weakest_bus"], row["error"]) for row in csv.DictReader(file)]
    assert rows == [("'=1+1", "7", ""), ("'=1+1", "", "'=oops")]


def test_a_newer_record_is_refused(tmp_path):
    recorded(tmp_path, STUDY, outcome)
    with closing(sqlite3.connect(tmp_path / "sweep.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer Voltswarm"):
        sweep_table(tmp_path)
