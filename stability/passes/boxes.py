"""Between the numbers of a message and the arrays that a zone's kernels are bound to."""

from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.zones.orders import Numbers
from voltswarm.stability.passes.vectors import gather


class Inbox:
    """Holds one message from each of several senders, one after the other in `numbers`."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.numbers = np.zeros(sum(lengths))
        whole = self.numbers.data
        self._parts: list[Any] = [whole[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]

    def put(self, sender: int, numbers: Numbers | Floats) -> None:
        """Raises `ValueError` if there are too many or too few."""
        self._parts[sender][:] = numbers


class Outbox:
    """Makes a message of the numbers at some `places` of a flat array."""

    def __init__(self, source: Floats, places: Indices) -> None:
        self._numbers = array("d", [0.0]) * len(places)
        self._gather = gather.bound(source, places, np.frombuffer(self._numbers))

    def take(self) -> Numbers:
        """Raises `OverflowError` if no message could carry them."""
        if not self._gather():
            raise OverflowError
        return self._numbers[:]

    def take_or_zeros(self) -> Numbers:
        """For a zone below, which must go on so that the failure can be reported in the pass up."""
        if not self._gather():
            return array("d", [0.0]) * len(self._numbers)
        return self._numbers[:]
