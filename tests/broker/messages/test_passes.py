from array import array

import pytest

from voltswarm.broker.messages import BadMessageError, Down, Peer, decode, encode
from voltswarm.estimation.zones.orders import EstimationStep


def envelope(numbers):
    return Peer("a", 1, 1, Down(0, 1, 1, array("d", numbers), EstimationStep()))


def test_a_pass_has_its_numbers_as_a_plain_list_and_loses_no_digit():
    message = envelope([0.1, -1e-300, 1 / 3, 1e100])
    assert b'"numbers":[0.1,-1e-300,0.3333333333333333,1e100]' in encode(message)
    assert decode(encode(message)) == message


@pytest.mark.parametrize(
    "numbers", ["[1e101]", "[true]", "[null]", '["1"]', "[[1]]", '"AAAA"', "{}", "1", "null"]
)
def test_anything_else_in_their_place_is_malformed(numbers):
    payload = encode(envelope([])).replace(b"[]", numbers.encode())
    with pytest.raises(BadMessageError, match=r"malformed.*numbers"):
        decode(payload)
