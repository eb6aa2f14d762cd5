"""Between the numbers of messages and a zone's arrays."""

from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.zones.orders import LARGEST, Numbers
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled

_ZERO = array("d", [0.0])


class Shares(NamedTuple):
    """Where the children's numbers are in an array, and which of those `places` are each child's."""

    places: Indices
    by_child: list[slice]


def shares_at(places: Sequence[Indices]) -> Shares:
    ends = accumulate(map(len, places), initial=0)
    by_child = [slice(start, end) for start, end in pairwise(ends)]
    return Shares(np.concatenate([np.empty(0, np.intp), *places]), by_child)


def joined(messages: Sequence[Numbers]) -> Floats:
    """One after the other, and read-only."""
    return np.frombuffer(b"".join(messages))


def for_parent(source: Floats, places: Indices) -> Numbers:
    """Raises `OverflowError` if no message could carry them."""
    numbers = _ZERO * len(places)
    if not _pick(source, places, numbers):
        raise OverflowError
    return numbers


def for_children(source: Floats, shares: Shares) -> list[Numbers]:
    """Zeros if no message could carry them: the pass must go on, so that the failure is reported upwards."""
    if not shares.by_child:
        return []
    numbers = _ZERO * len(shares.places)
    if not _pick(source, shares.places, numbers):
        numbers = _ZERO * len(numbers)
    return [numbers[share] for share in shares.by_child]


@compiled
def _pick(source: Floats, places: Indices, message: Numbers) -> bool:
    squares = 0.0
    for k in range(len(places)):
        number = source[places[k]]
        message[k] = number
        squares += number * number
    return squares < LARGEST * LARGEST  # false for NaN too
