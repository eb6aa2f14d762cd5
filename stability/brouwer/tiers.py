"""One certificate applied to many scenarios, cheapest test first.

Each tier bounds the a, b and c of the next from above, so together they pass exactly the scenarios
that the full test passes. Scenarios that bounds from below show to be hopeless skip the dear tiers.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.compiled import compiled, compiled_sum
from voltswarm.stability.brouwer.certificate import ROUNDING, Certificate, smallest_radii
from voltswarm.stability.brouwer.projection import project

TIERS = ("linear", "matrix", "full")
_CHUNK_ENTRIES = 40_000  # keeps the matrix tier's temporaries in the cache
_SAMPLED = 64  # scenarios that stand for all, to rank the buses
_WITNESSES = 4  # the buses whose rows are tried as a bound on b from below

_Terms: TypeAlias = tuple[float, float, float]  # a, b and c
_Powers: TypeAlias = Complexes | Floats  # as floats, P and Q take a column each


def certify(
    certificate: Certificate, injections: Complexes, rows: Indices, radius: float = np.inf
) -> tuple[Floats, NDArray[np.int8]]:
    """For the given rows: a radius proved to hold a solution (else inf), and the tier that proved it."""
    radii, hopeful, most_b = _linear_tier(certificate, injections, rows, radius)
    tiers = np.zeros(len(rows), np.int8)
    tiers[radii >= radius] = TIERS.index("full")  # the hopeless fail that one too
    still_open = radii[hopeful] >= radius
    failed = hopeful[still_open]
    most_b = most_b[still_open]
    if len(failed):
        matrices = _MatrixTiers(certificate, _weakest_first(certificate, injections, rows[failed]))
        step = max(32, _CHUNK_ENTRIES // len(certificate.buses))
        for start in range(0, len(failed), step):
            part = slice(start, start + step)
            chunk = failed[part]
            radii[chunk], tiers[chunk] = matrices.test(injections[rows[chunk]], most_b[part], radius)
    radii[~(radii < radius)] = np.inf
    return radii, tiers


def _linear_tier(
    certificate: Certificate, injections: Complexes, rows: Indices, radius: float
) -> tuple[Floats, Indices, Floats]:
    """O(n) a scenario: every matrix is bounded by its column maxima. NaN for a row that is not finite.

    Also returns where in `rows` the scenarios are that failed the quickest bound and are not hopeless, and
    for each of those a b above which it would be.
    """
    A, B, z = np.abs(certificate.A), np.abs(certificate.B), certificate.abs_z.max(axis=0)
    spread = np.abs(certificate.M).sum(axis=1).max() + np.abs(certificate.N).sum(axis=1).max()
    weights = np.zeros((3, injections.shape[1]))
    weights[:, certificate.buses] = (A + B).max(axis=0), A.max(axis=0) + B.max(axis=0) + spread * z, z
    weights[2] *= certificate.inverse_norm
    least_c = certificate.inverse_norm * (certificate.abs_z @ np.abs(certificate.injection)).max()
    at_centre = certificate.residual, certificate.residual, float(least_c)
    centre = certificate.centre(injections.shape[1])
    # |ΔP| + |ΔQ| bounds |ΔS| without a square root, which only the rows that then fail have to pay for.
    parts = np.ascontiguousarray(injections, complex).view(float)
    radii = _linear_radii(parts, rows, centre.view(float), weights.repeat(2, axis=1), at_centre)
    failed = np.flatnonzero(radii >= radius)
    a, c = _least_a_and_c(certificate, injections, rows[failed])
    possible = ~_is_hopeless(a, c)
    hopeful = failed[possible]
    radii[hopeful] = _linear_radii(injections, rows[hopeful], centre, weights, at_centre)
    return radii, hopeful, _most_b(a[possible], c[possible])


def _weakest_first(it: Certificate, injections: Complexes, rows: Indices) -> Indices:
    """The buses by their voltage drop under these rows. A poor order costs time, and changes no result."""
    sample = injections[rows[:: 1 + len(rows) // _SAMPLED]][:, it.buses]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.argsort(-(it.abs_z @ np.abs(sample).sum(axis=0)))


def _least_a_and_c(it: Certificate, injections: Complexes, rows: Indices) -> tuple[Floats, Floats]:
    """Bounds from below, by the weakest bus alone.

    c is bounded first by the size of a sum, and where that leaves hope by the sum of the sizes.
    """
    weakest = _weakest_first(it, injections, rows)[0]
    A = it.A[weakest]
    B = it.B[weakest].conj()
    z = it.inverse_norm * it.abs_z[weakest]
    weights = np.zeros((injections.shape[1], 4), complex)
    weights[it.buses] = np.column_stack([A + B, 1j * (B - A), z, 1j * z])
    sums = project(injections, rows, weights)
    at_centre = (it.injection @ weights[it.buses].conj()).real
    a = np.hypot(sums[:, 0] - at_centre[0], sums[:, 1] - at_centre[1])
    c = np.hypot(sums[:, 2], sums[:, 3])
    left = np.flatnonzero(2 * a <= _most_b(a, c))
    by_bus = np.tile(weights[:, 2].real, (3, 1))
    c[left] = _linear_terms(injections, rows[left], np.zeros_like(weights[:, 2]), by_bus, (0.0, 0.0, 0.0))[2]
    return a, c


def _most_b(a: Floats, c: Floats) -> Floats:
    """With a larger b there is no radius."""
    return 1 - 2 * np.sqrt(a) * np.sqrt(c)


def _is_hopeless(a: Floats, c: Floats) -> Mask:
    """Both norms in b have a row that sums to the largest entry of a, so b ≥ 2a."""
    return 2 * a > _most_b(a, c)


def _linear_radii(
    injections: _Powers, rows: Indices, centre: _Powers, weights: Floats, at_centre: _Terms
) -> Floats:
    a, b, c = _linear_terms(injections, rows, centre, weights, at_centre)
    radii = smallest_radii(a, b, c)
    radii[~np.isfinite(a)] = np.nan
    return radii


class _MatrixTiers:
    def __init__(self, certificate: Certificate, weakest_first: Indices) -> None:
        self._certificate = certificate
        self._a, self._b = np.abs(certificate.A), np.abs(certificate.B)
        self._m, self._n = np.abs(certificate.M), np.abs(certificate.N)
        self._weakest_first = weakest_first

    def test(self, injections: Complexes, most_b: Floats, radius: float) -> tuple[Floats, Indices]:
        """The radii and their tiers. A few rows of the exact b rule out most that will fail."""
        it = self._certificate
        injections = injections.take(it.buses, axis=1)
        change = injections - it.injection
        moved = np.flatnonzero(change.any(axis=0))
        w = change[:, moved] @ it.Z[:, moved].T
        least_b = _exact_b(it.A, it.B, it.M, it.N, change, w, self._weakest_first[:_WITNESSES], most_b)
        left = np.isfinite(least_b)
        radii = np.full(len(injections), np.inf)
        tiers = np.full(len(injections), TIERS.index("full"))
        radii[left], tiers[left] = self._test_fully(injections[left], moved, w[left], radius)
        return radii, tiers

    def _test_fully(
        self, injections: Complexes, moved: Indices, w: Complexes, radius: float
    ) -> tuple[Floats, Indices]:
        """Exact a and c with b bounded by matrix products; then the exact b where that is not enough."""
        it = self._certificate
        change = injections - it.injection
        d = change[:, moved]
        a = np.abs(d.conj() @ it.A[:, moved].T + d @ it.B[:, moved].T).max(axis=1) + it.residual
        c = it.inverse_norm * (np.abs(injections) @ it.abs_z.T).max(axis=1)
        abs_d, abs_w = np.abs(d), np.abs(w)
        b = (abs_d @ self._a[:, moved].T + abs_w @ self._n.T).max(axis=1)
        b += (abs_d @ self._b[:, moved].T + abs_w @ self._m.T).max(axis=1)
        full = ~(smallest_radii(a, b + it.residual, c) < radius)
        allowed = _most_b(a[full], c[full]) - ROUNDING - it.residual
        b[full] = _exact_b(it.A, it.B, it.M, it.N, change[full], w[full], self._weakest_first, allowed)
        return smallest_radii(a, b + it.residual, c), 1 + full


@compiled
def _linear_terms(
    injections: _Powers, rows: Indices, centre: _Powers, weights: Floats, at_centre: _Terms
) -> Floats:
    """at_centre + weights @ |injections[rows] − centre|ᵀ.

    Reading the rows is most of the work, and memory delivers four distant ones sooner than four in turn.
    """
    terms, quarter, last = np.empty((3, len(rows))), (len(rows) + 3) // 4, len(rows) - 1
    for i in range(quarter):
        j, k, l = min(i + quarter, last), min(i + 2 * quarter, last), min(i + 3 * quarter, last)
        first = second = third = fourth = at_centre
        for column in range(len(centre)):
            weight = weights[0, column], weights[1, column], weights[2, column]
            first = _added(first, weight, _apart(injections[rows[i], column], centre[column]))
            second = _added(second, weight, _apart(injections[rows[j], column], centre[column]))
            third = _added(third, weight, _apart(injections[rows[k], column], centre[column]))
            fourth = _added(fourth, weight, _apart(injections[rows[l], column], centre[column]))
        for row, found in ((i, first), (j, second), (k, third), (l, fourth)):
            terms[0, row], terms[1, row], terms[2, row] = found
    return terms


@compiled
def _apart(one: complex | float, other: complex | float) -> float:
    if isinstance(one, float):
        return abs(one - other)
    return np.sqrt((one.real - other.real) ** 2 + (one.imag - other.imag) ** 2)


@compiled_sum
def _added(terms: _Terms, weight: _Terms, size: float) -> _Terms:
    return terms[0] + weight[0] * size, terms[1] + weight[1] * size, terms[2] + weight[2] * size


@compiled
def _exact_b(
    A: Complexes,
    B: Complexes,
    M: Complexes,
    N: Complexes,
    d: Complexes,
    w: Complexes,
    order: Indices,
    allowed: Floats,
) -> Floats:
    """The b of each scenario from the rows in `order`, or inf as soon as it is known to pass `allowed`."""
    b = np.empty(len(d))
    for k in range(len(d)):
        first = second = 0.0
        for i in order:
            one = other = 0.0
            for j in range(len(A)):
                x = A[i, j] * d[k, j].conjugate() + N[i, j] * w[k, j]
                y = M[i, j] * w[k, j].conjugate() + B[i, j] * d[k, j]
                one += np.sqrt(x.real**2 + x.imag**2)
                other += np.sqrt(y.real**2 + y.imag**2)
            first, second = max(first, one), max(second, other)
            if not first + second <= allowed[k]:
                first = np.inf
                break
        b[k] = first + second
    return b
