"""Kernels for what numpy also does, so that it can be a step of a program."""

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled, compiled_sum
from voltswarm.grid.compiled.programs import Step


def copying(source: NDArray[np.inexact], target: NDArray[np.inexact], factor: float = 1.0) -> Step:
    """Fills the `target` with the `source` times the `factor`. They may be complex."""
    return _copy.bound(source.view(float), target.view(float), factor)


@compiled
def _copy(source: Floats, target: Floats, factor: float) -> None:
    for k in range(np.uintp(len(target))):
        target[k] = factor * source[k]


@compiled
def fill(target: Floats, value: float) -> None:
    for k in range(np.uintp(len(target))):
        target[k] = value


@compiled
def gather(source: Floats, places: Indices, target: Floats) -> None:
    """Fill the `target` with the numbers at these places."""
    for k in range(len(places)):
        target[k] = source[places[k]]


@compiled
def scatter(numbers: Floats, places: Indices, target: Floats) -> None:
    """Make the `target` the sum of these numbers at their places."""
    fill(target, 0.0)
    for k in range(len(places)):
        target[places[k]] += numbers[k]


@compiled_sum
def dot(first: Floats, second: Floats, start: int, end: int) -> float:
    """Over the places from `start` to `end`."""
    total = 0.0
    for k in range(np.uintp(start), np.uintp(end)):
        total += first[k] * second[k]
    return total
