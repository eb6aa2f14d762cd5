"""Zone-by-zone elimination, against numpy on the whole matrix."""

import numpy as np
import pytest

from voltswarm.estimation.schur.base import SingularError, Wanted, wanted_at
from voltswarm.estimation.schur.choice import Elimination
from voltswarm.estimation.schur.interior import Pivots
from voltswarm.estimation.schur.terms import NOWHERE, add, begin, places_of, room_for

TOP = 4
# The lower zone's pivots and core, and the upper zone's unknowns. A core of 210 goes to SuperLU.
SIZES = [(0, 1, 4), (0, 12, 9), (0, 210, 9), (0, 12, 210), (2, 1, 4), (30, 6, 9), (30, 7, 9), (8, 210, 9)]
CASES = [(sizes, seed) for sizes in SIZES for seed in range(3)]


def no_terms(room):
    terms = room_for(room)
    begin(terms, places_of([], []), np.frombuffer(b""))
    return terms


def terms_of(matrix, symmetric=False):
    """Each value is given as two terms, which must add up."""
    rows, columns = np.nonzero(np.triu(matrix) if symmetric else matrix)
    terms = no_terms(2 * len(rows))
    add(terms, NOWHERE, 0, 1.0)
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        add(terms, row, column, 0.25 * matrix[row, column])
        add(terms, row, column, 0.75 * matrix[row, column])
    return terms


class Eliminated:
    """One zone, with each step of its elimination as a function."""

    def __init__(self, terms, own, top, pivots=None, symmetric=False, wanted=None):
        self.own = own
        self.elimination = Elimination(own, own + top, pivots, symmetric, wanted or Wanted())
        self.top = top
        self.again(terms)

    def again(self, terms):
        self.factors = self.elimination.factorise(terms)
        self.block = self.factors.complement.reshape(self.top, self.top)
        self.log_size = self.factors.log_determinant
        self.is_positive = self.factors.is_positive

    def extend(self, vector):
        self.factors.solve(vector[None])

    def extend_transposed(self, vector):
        self.factors.solve_transposed(vector)

    def reduce(self, right):
        product = self.factors.reduce(right)
        return right[self.own :], product

    def inverse(self, at_top):
        return self.factors.inverse_entries(np.ascontiguousarray(at_top))


def scattered(random, size, core):
    """Mostly zeros. In the core the diagonal is too, so that rows must be swapped."""
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < 3 / size)
    matrix[core, random.permutation(core)] += random.choice([-5, 5], len(core)) * random.uniform(
        1, 2, len(core)
    )
    return matrix


class TwoZones:
    """The lower zone's top is the first few unknowns of the upper zone. Both end with one right side."""

    def __init__(self, sizes, seed, symmetric=False):
        pairs, core, upper = sizes
        self.random = random = np.random.default_rng(seed)
        self.own = own = 2 * pairs + core
        self.reach = reach = own + TOP
        shuffled = random.permutation(own)
        rows = shuffled[core:].reshape(-1, 2)
        # As in the fit, a symmetric matrix has its pivots beside the diagonal.
        columns = rows.reshape(-1, 2, 2)[:, ::-1].reshape(-1, 2) if symmetric else rows
        of_lower = random.normal(size=(reach + 1, reach + 1))
        of_lower[:own, :own] = scattered(random, own, shuffled[:core])
        for pivot_rows, pivot_columns in zip(rows, columns, strict=True):
            of_lower[pivot_rows, pivot_columns] += [10, random.choice([-10, 10]) if not symmetric else 10]
        of_upper = random.normal(size=(upper + 1, upper + 1))
        of_upper[:upper, :upper] = scattered(random, upper, np.arange(upper))
        if symmetric:
            of_lower += of_lower.T
            of_upper += of_upper.T

        whole = np.zeros((own + upper + 1, own + upper + 1))
        self.in_whole = np.append(np.arange(reach), -1)
        whole[np.ix_(self.in_whole, self.in_whole)] = of_lower
        whole[own:, own:] += of_upper
        self.matrix = whole[:-1, :-1]
        self.right = whole[:-1, -1]
        self.last_row = whole[-1, :-1]
        self.corner = whole[-1, -1]

        self.entries = np.nonzero(of_lower[:reach, :reach])
        pivots = Pivots(rows, columns) if pairs else None
        earlier = terms_of(2 * of_lower, symmetric)  # nothing of this may stay
        self.lower = Eliminated(earlier, own, TOP + 1, pivots, symmetric, wanted_at(*self.entries))
        self.lower.extend(np.ones(reach + 1))
        self.lower.inverse(np.ones((TOP, TOP)))
        self.lower.again(terms_of(of_lower, symmetric))
        self.shared = np.append(np.arange(TOP), -1)
        of_upper[np.ix_(self.shared, self.shared)] += self.lower.block
        at_top = wanted_at(*np.indices((TOP, TOP)).reshape(2, -1))
        self.upper = Eliminated(terms_of(of_upper, symmetric), upper, 1, None, symmetric, at_top)

    def solved(self, extend):
        """The solution in each zone, given how one extends a vector."""
        above = np.full(len(self.matrix) - self.own + 1, np.nan)
        above[-1] = -1
        extend(self.upper, above)
        below = np.concatenate([np.full(self.own, np.nan), above[self.shared]])
        extend(self.lower, below)
        return np.concatenate([below[: self.own], above[:-1]])


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("sizes", "seed"), CASES)
def test_the_solution_and_a_weighted_sum_of_it_are_those_of_the_whole_system(sizes, seed, symmetric):
    zones = TwoZones(sizes, seed, symmetric)
    expected = np.linalg.solve(zones.matrix, zones.right)
    assert_close(zones.solved(Eliminated.extend), expected)
    assert_close(zones.upper.block[0, 0], zones.corner - zones.last_row @ expected)


@pytest.mark.parametrize(("sizes", "seed"), CASES)
def test_the_transposed_solution_is_that_of_the_whole_system(sizes, seed):
    zones = TwoZones(sizes, seed)
    expected = np.linalg.solve(zones.matrix.T, zones.last_row)
    assert_close(zones.solved(Eliminated.extend_transposed), expected)


@pytest.mark.parametrize("sizes", SIZES)
def test_the_zones_determinants_multiply_to_the_whole_one(sizes):
    signs = set()
    for seed in range(8):
        zones = TwoZones(sizes, seed)
        sign, log_size = np.linalg.slogdet(zones.matrix)
        assert zones.lower.log_size + zones.upper.log_size == pytest.approx(log_size)
        assert zones.lower.is_positive == (np.linalg.slogdet(zones.matrix[: zones.own, : zones.own])[0] > 0)
        assert (zones.lower.is_positive == zones.upper.is_positive) == (sign > 0)
        signs.add(sign)
    assert signs == {-1, 1}


@pytest.mark.parametrize(("sizes", "seed"), CASES)
def test_entries_of_the_inverse_are_those_of_the_whole_symmetric_matrix(sizes, seed):
    zones = TwoZones(sizes, seed, symmetric=True)
    expected = np.linalg.inv(zones.matrix)
    at_top = zones.upper.inverse(np.empty((0, 0))).reshape(TOP, TOP)
    assert_close(at_top, expected[zones.own : zones.reach, zones.own : zones.reach])
    assert_close(zones.lower.inverse(at_top), expected[zones.entries])


@pytest.mark.parametrize(("sizes", "seed"), CASES)
def test_the_zones_parts_of_a_variance_add_up_to_the_whole(sizes, seed):
    zones = TwoZones(sizes, seed, symmetric=True)
    gradient = zones.random.normal(size=len(zones.matrix))
    at_top, of_lower = zones.lower.reduce(np.append(gradient[: zones.reach], 0))
    _, of_upper = zones.upper.reduce(np.concatenate([at_top[:TOP], gradient[zones.reach :], [0]]))
    assert_close(of_lower + of_upper, gradient @ np.linalg.solve(zones.matrix, gradient))


@pytest.mark.parametrize(("size", "pairs"), [(5, []), (210, []), (5, [[1, 2]]), (5, [[0, 3]])])
def test_a_singular_zone_is_refused(size, pairs):
    matrix = np.eye(size)
    matrix[1:3, 1:3] = 1
    pivots = Pivots(np.array(pairs), np.array(pairs)) if pairs else None
    with pytest.raises(SingularError):
        Eliminated(terms_of(matrix), size - 1, 1, pivots)


def test_terms_that_found_no_room_are_noticed():
    terms = no_terms(1)
    add(terms, 0, 0, 1.0)
    add(terms, 0, 1, 1.0)
    with pytest.raises(IndexError, match="room"):
        Eliminated(terms, 1, 1)


def test_an_interior_notices_terms_that_it_has_no_place_for():
    pair = np.array([[0, 1]])
    zone = Eliminated(terms_of(np.eye(4)), 3, 1, Pivots(pair, pair))
    with pytest.raises(IndexError, match="places"):
        zone.again(terms_of(np.eye(4) + 1))
