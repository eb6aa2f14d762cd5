import numpy as np
import pytest

from voltswarm import InputError, find_nose, power_flow, synthetic_feeder
from voltswarm.grid.feeder import feeder_of


@pytest.mark.parametrize(
    ("buses", "seed"),
    [(buses, seed) for buses in (2, 3, 10, 56, 401, 402, 1000) for seed in range(4)] + [(100_000, 0)],
)
def test_a_feeder_is_healthy_at_any_size(buses, seed):
    grid = synthetic_feeder(buses, seed=seed)
    feeder, flow = feeder_of(grid), power_flow(grid)
    assert grid.size == buses
    assert 0.92 < np.abs(flow.voltage).min() < 0.965
    assert 2.5 < find_nose(grid).step < 9
    assert flow.losses < 0.08 * grid.load.real.sum()
    assert (np.abs(feeder.flows(flow.voltage, flow.injection).s[1:]) < 0.6 * grid.rating).all()


def test_a_feeder_has_a_trunk_and_many_laterals():
    feeder = feeder_of(synthetic_feeder(400))
    depth = np.zeros(400)
    for bus in feeder.lines:
        depth[bus] = depth[feeder.parent[bus]] + 1
    assert 30 < depth.max() < 100
    assert 40 < (feeder.subtree_size == 1).sum() < 120


def test_the_seed_decides_the_feeder():
    one, same, other = (synthetic_feeder(50, seed=seed).impedance for seed in (1, 1, 2))
    assert (one == same).all() and (one != other).all()


@pytest.mark.parametrize(("buses", "seed"), [(1, 0), (10**7, 0), (2.5, 0), (10, -1)])
def test_bad_arguments_are_refused(buses, seed):
    with pytest.raises(InputError):
        synthetic_feeder(buses, seed=seed)
