"""A symmetric matrix and a vector as one list of numbers: the upper triangle by rows, then the vector."""

from array import array
from functools import cache

import numpy as np

from voltswarm.estimation.zones.orders import Numbers
from voltswarm.grid.arrays import Floats, Indices


def packed(symmetric: Floats, vector: Floats) -> Numbers:
    """Half of the matrix is enough for a message."""
    return array("d", [*symmetric[triangle(len(vector))], *vector])


def unpacked(numbers: Numbers, size: int) -> tuple[Floats, Floats]:
    values = np.array(numbers)
    return values.take(matrix_places(size)), values[-size:]


def packed_length(size: int) -> int:
    return size * (size + 3) // 2


@cache
def triangle(size: int) -> tuple[Indices, Indices]:
    """The rows and columns of the packed matrix's numbers."""
    rows, columns = np.triu_indices(size)
    return rows, columns


@cache
def rows_and_columns(size: int) -> tuple[Indices, Indices]:
    """Of all the packed numbers, with the vector as one more column."""
    rows, columns = triangle(size)
    return np.append(rows, np.arange(size)), np.append(columns, np.full(size, size))


@cache
def matrix_places(size: int) -> Indices:
    """For each entry of the matrix, where it is among the packed numbers."""
    rows, columns = triangle(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = np.arange(len(rows))
    places[columns, rows] = np.arange(len(rows))
    return places
