"""Kernels for what numpy also does, but with more overhead than work on a zone's short vectors."""

import numpy as np

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled, compiled_sum
from voltswarm.grid.zones.orders import LARGEST


@compiled
def gather(source: Floats, places: Indices, target: Floats) -> bool:
    """Fill the `target` with the numbers at these places, and say whether they are in range."""
    squares = 0.0
    for k in range(len(places)):
        number = source[places[k]]
        target[k] = number
        squares += number * number
    return squares < LARGEST * LARGEST  # false for NaN too


@compiled
def scatter(numbers: Floats, places: Indices, target: Floats) -> None:
    """Make the `target` the sum of these numbers at their places."""
    for place in range(len(target)):
        target[place] = 0.0
    for k in range(len(places)):
        target[places[k]] += numbers[k]


@compiled_sum
def dot(first: Floats, second: Floats, start: int, end: int) -> float:
    """Over the places from `start` to `end`."""
    total = 0.0
    for k in range(np.uintp(start), np.uintp(end)):
        total += first[k] * second[k]
    return total
