import numpy as np
import pytest
from zoned import REGULATED

from voltswarm import InputError, NotApplicableError, load_grid, synthetic_feeder
from voltswarm.estimation.placement.greedy import CANDIDATES, choose_meters
from voltswarm.estimation.zones.partition import layout_for_zones
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import plain_grid


def layout_of(case):
    return layout_for_zones(feeder_of(load_grid(case)))


@pytest.mark.parametrize("case", ["case33bw", "case16ci", REGULATED])
def test_a_larger_count_adds_to_a_smaller_one_up_to_every_bus(case):
    layout = layout_of(case)
    grid = layout.feeder.grid
    everything = choose_meters(layout, grid.size)
    assert sorted(everything) == list(range(grid.size))
    assert everything[: len(grid.slack)] == grid.slack.tolist()
    assert choose_meters(layout, 5) == everything[:5]


def test_buses_beyond_the_candidates_are_ranked_too():
    size = CANDIDATES + 30
    assert sorted(choose_meters(layout_of(synthetic_feeder(size)), size)) == list(range(size))


def test_kept_meters_are_counted_once_and_change_the_choice():
    layout = layout_of("case33bw")
    first = choose_meters(layout, 2)[1]
    chosen = choose_meters(layout, 4, kept=[0, 20, 20, first - 1])
    assert set(chosen[:3]) == {0, 20, first - 1}
    assert len(set(chosen)) == 4 and first not in chosen


def test_two_laterals_that_are_nearly_as_weak_get_a_meter_each_and_a_strong_one_none():
    ends = np.array([[0, 1], [1, 2], [2, 3], [0, 4], [4, 5], [5, 6], [0, 7], [7, 8], [8, 9]])
    impedance = np.repeat([0.1, 0.097, 0.01], 3) * (1 + 1j)
    grid = plain_grid("three", 1.0, np.array([0] + [0.1 + 0.03j] * 9), ends, impedance)
    assert sorted((bus - 1) // 3 for bus in choose_meters(layout_of(grid), 3)[1:]) == [0, 1]


@pytest.mark.parametrize("count", [-1, 0, 1, 34])
def test_a_count_that_cannot_be_is_refused(count):
    with pytest.raises(InputError, match=r"from 2 .* to 33"):
        choose_meters(layout_of("case33bw"), count, kept=[5])


def test_a_feeder_without_load_is_refused():
    with pytest.raises(NotApplicableError, match="no multiple"):
        choose_meters(layout_of(load_grid("case33bw").scaled(0)), 3)
