from itertools import groupby

import numpy as np
import pytest

from voltswarm.broker.impairments import Impairment, Link


def send(*impairments, count=20_000, spacing=1.0, size=100):
    link = Link("a", "b", impairments, seed=1)
    return [link.delays(k * spacing, size, 0.01, 3.0) for k in range(count)]


@pytest.mark.parametrize(("burst", "mean_run"), [(None, 1 / 0.7), (8, 8)])
def test_loss_has_its_share_and_its_burst_length(burst, mean_run):
    lost = [not delays for delays in send(Impairment("loss", 0.3, "x", burst=burst))]
    assert np.mean(lost) == pytest.approx(0.3, abs=0.03)
    assert np.mean([len(list(run)) for gone, run in groupby(lost) if gone]) == pytest.approx(
        mean_run, rel=0.1
    )


def test_jitter_is_uniform_and_duplicates_come_at_their_rate():
    sent = send(Impairment("jitter", 0.2, "x"), Impairment("duplicate", 0.25, "x"))
    assert np.quantile([delays[0] for delays in sent], [0, 0.5, 1]) == pytest.approx(
        [0.01, 0.11, 0.21], abs=0.005
    )
    assert np.mean([len(delays) for delays in sent]) == pytest.approx(1.25, abs=0.01)


def test_reordering_lets_later_messages_overtake():
    arrivals = [k + delays[0] for k, delays in enumerate(send(Impairment("reorder", 0.3, "x"), count=200))]
    assert arrivals != sorted(arrivals)


def test_a_bandwidth_cap_queues_and_then_drops():
    sent = send(Impairment("bandwidth", 800, "x"), count=20, spacing=0)
    assert sent[:3] == [[1.01], [2.01], [3.01]] and sent[-1] == []


def test_a_fault_holds_only_in_its_window_and_leaves_other_streams_alone():
    loss = Impairment("loss", 0.3, "x")
    plain, cut = send(loss, count=50), send(loss, Impairment("cut", 0, "y", start=10, end=20), count=50)
    assert cut == plain[:10] + [[]] * 10 + plain[20:]


def test_which_links_are_touched():
    def touched(**where):
        pairs = [("a", "b"), ("c", "b"), ("c", "d"), ("a", None)]
        return [Impairment("cut", 0, "x", **where).touches(*pair) for pair in pairs]

    assert touched(buses=frozenset("ab")) == [True, True, False, True]
    assert touched(buses=frozenset("ab"), crossing_only=True) == [False, True, False, True]
    assert touched(links=frozenset([frozenset("bc")])) == [False, True, False, False]
