"""Between the numbers of messages and the arrays that a zone's kernels are bound to."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from voltswarm.estimation.passes.vectors import fill
from voltswarm.estimation.zones.orders import LARGEST, Numbers
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step


class Inbox:
    """Holds one message from each of several senders, one after the other in `numbers`."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.numbers = np.zeros(sum(lengths))
        whole = self.numbers.data
        self.parts: list[Any] = [whole[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]

    def put(self, messages: Iterable[Numbers | Floats]) -> None:
        """Those of the first senders. Raises `ValueError` if one has too many numbers or too few."""
        for sender, numbers in enumerate(messages):
            self.parts[sender][:] = numbers


class Outbox:
    """For the zone above: the numbers at some `places` of a flat array.

    The step `filling` raises `OverflowError` if no message could carry them.
    """

    def __init__(self, source: Floats, places: Indices) -> None:
        numbers = array("d", [0.0]) * len(places)
        self.filling: Step = _fill.bound(source, places, np.frombuffer(numbers), False)
        self.take = numbers.__copy__


class Outboxes:
    """Likewise for each zone below, which gets zeros in place of such numbers.

    It must go on, so that the failure can be reported in the pass up.
    """

    def __init__(self, source: Floats, places: Sequence[Indices]) -> None:
        self._messages = [array("d", [0.0]) * len(each) for each in places]
        self.filling: Step = [
            _fill.bound(source, each, np.frombuffer(numbers), True)
            for each, numbers in zip(places, self._messages, strict=True)
        ]

    def take(self) -> list[Numbers]:
        return list(map(array.__copy__, self._messages))


@compiled
def _fill(source: Floats, places: Indices, message: Floats, or_zeros: bool) -> None:
    squares = 0.0
    for k in range(len(places)):
        number = source[places[k]]
        message[k] = number
        squares += number * number
    if squares < LARGEST * LARGEST:  # false for NaN too
        return
    if not or_zeros:
        raise OverflowError
    fill(message, 0.0)
