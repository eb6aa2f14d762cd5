"""Links that have lost nothing so far, on which acknowledgements wait for an answer to ride on."""

from itertools import count

import pytest
from simulated import NOISE, simulate

from voltswarm.broker.messages import Ack, Peer

SLOW = {"delay": 0.03}  # so that a sample's passes last several rounds
THOROUGH = {"meters": {"buses": [1, 3, 6, 9, 12, 15, 18, 30]}, "sensors": NOISE}


def peers_of(batch):
    return [(to, message) for to, message in batch if type(message) is Peer]


@pytest.mark.parametrize("period", [20, 60, 900])
def test_nothing_is_sent_twice_and_few_acknowledgements_go_alone(period):
    sent = []

    def carrier(batch):
        sent.extend(peers_of(batch))
        return batch

    simulate(carrier=carrier, duration=4 * period, sample_period=period, links=SLOW, **THOROUGH)
    numbers = [(message.sender, message.seq) for _, message in sent]
    assert len(set(numbers)) == len(numbers)
    alone = sum(type(message.body) is Ack for _, message in sent)
    assert 0 < alone < {20: 0.4, 60: 0.25, 900: 0.1}[period] * len(sent)


@pytest.mark.parametrize("round_period", [1, 5, 15])
@pytest.mark.parametrize("lost", range(0, 60, 7))
def test_a_first_loss_is_mended_within_its_sample(round_period, lost):
    numbers = count()

    def carrier(batch):
        return [each for each in batch if type(each[1]) is not Peer or next(numbers) != lost]

    keys = {"consensus": {"round": round_period}, **THOROUGH}
    (whole,) = simulate(**keys)
    (mended,) = simulate(carrier=carrier, **keys)
    assert next(numbers) > lost
    assert {each.loading for each in mended.estimates} == {whole.estimates[0].loading} != {None}
