"""Memory that many zones use in turn, so that it stays in the processor's cache."""

import threading
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Scratch:
    """Nothing in it lasts beyond one call of a worker, and workers that share one must not run at once."""

    def __init__(self) -> None:
        self._stock: dict[DTypeLike, NDArray[Any]] = {}

    def array(self, shape: tuple[int, ...], kind: DTypeLike) -> NDArray[Any]:
        """It may overlap any other of its kind."""
        size = prod(shape)
        if kind not in self._stock or len(self._stock[kind]) < size:
            self._stock[kind] = np.zeros(2 * size, kind)  # whoever has a part of the last one keeps it
        return self._stock[kind][:size].reshape(shape)


class ThreadScratch(Scratch, threading.local):
    """Each thread is given arrays of its own."""
