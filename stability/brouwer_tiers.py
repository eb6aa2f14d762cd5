"""One certificate applied to many scenarios, cheapest test first.

Each tier bounds the a, b and c of the next from above, so together they pass exactly the scenarios
that the full test passes.
"""

import numpy as np

from voltswarm.grid.compiled import compiled
from voltswarm.grid.model import Complexes, Floats, Indices
from voltswarm.stability.brouwer import ROUNDING, Certificate, smallest_radius

TIERS = ("linear", "matrix", "full")
_BLOCK_ROWS = 16
_CHUNK_ENTRIES = 40_000  # keeps the matrix tier's temporaries in the cache


def certify(
    certificate: Certificate, injections: Complexes, rows: Indices, radius: float = np.inf
) -> tuple[Floats, Indices]:
    """For the given rows: a radius proved to hold a solution (else inf), and the tier that proved it."""
    radii = _linear_tier(certificate, injections, rows)
    tiers = np.zeros(len(rows), np.intp)
    failed = np.flatnonzero(radii >= radius)
    if len(failed):
        matrices = _MatrixTiers(certificate)
        step = max(32, _CHUNK_ENTRIES // len(certificate.buses))
        for start in range(0, len(failed), step):
            chunk = failed[start : start + step]
            radii[chunk], tiers[chunk] = matrices.test(injections[rows[chunk]], radius)
    return np.where(radii < radius, radii, np.inf), tiers


def _linear_tier(certificate: Certificate, injections: Complexes, rows: Indices) -> Floats:
    """O(n) a scenario: every matrix is bounded by its column maxima. NaN for a row that is not finite."""
    A, B, z = np.abs(certificate.A), np.abs(certificate.B), certificate.abs_z.max(axis=0)
    spread = np.abs(certificate.M).sum(axis=1).max() + np.abs(certificate.N).sum(axis=1).max()
    weights = np.zeros((3, injections.shape[1]))
    weights[:, certificate.buses] = (A + B).max(axis=0), A.max(axis=0) + B.max(axis=0) + spread * z, z
    a, b, c = _weighted_changes(injections, rows, certificate.centre(injections.shape[1]), weights)
    c += (certificate.abs_z @ np.abs(certificate.injection)).max()
    radii = smallest_radius(a + certificate.residual, b + certificate.residual, certificate.inverse_norm * c)
    radii[~np.isfinite(a)] = np.nan
    return radii


class _MatrixTiers:
    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._a, self._b = np.abs(certificate.A), np.abs(certificate.B)
        self._m, self._n = np.abs(certificate.M), np.abs(certificate.N)
        self._weakest_first = np.argsort(-self._a.sum(axis=1))

    def test(self, injections: Complexes, radius: float) -> tuple[Floats, Indices]:
        """Exact a and c with b bounded by matrix products; then the exact b where that is not enough."""
        it = self._certificate
        injections = injections[:, it.buses]
        change = injections - it.injection
        moved = np.flatnonzero(change.any(axis=0))
        d = change[:, moved]
        w = d @ it.Z[:, moved].T
        a = np.abs(d.conj() @ it.A[:, moved].T + d @ it.B[:, moved].T).max(axis=1) + it.residual
        c = it.inverse_norm * (np.abs(injections) @ it.abs_z.T).max(axis=1)
        abs_d, abs_w = np.abs(d), np.abs(w)
        b = (abs_d @ self._a[:, moved].T + abs_w @ self._n.T).max(axis=1)
        b += (abs_d @ self._b[:, moved].T + abs_w @ self._m.T).max(axis=1)
        full = ~(smallest_radius(a, b + it.residual, c) < radius)
        allowed = 1 - ROUNDING - it.residual - 2 * np.sqrt(a[full]) * np.sqrt(c[full])
        b[full] = _exact_b(it.A, it.B, it.M, it.N, change[full], w[full], self._weakest_first, allowed)
        return smallest_radius(a, b + it.residual, c), 1 + full


@compiled
def _weighted_changes(injections: Complexes, rows: Indices, base: Complexes, weights: Floats) -> Floats:
    """weights @ |injections[rows] − base|ᵀ, in blocks that stay in the cache."""
    sums, sizes = np.empty((len(weights), len(rows))), np.empty((_BLOCK_ROWS, len(base)))
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = rows[start : start + _BLOCK_ROWS]
        for k in range(len(block)):
            scenario, size = injections[block[k]], sizes[k]
            for bus in range(len(base)):
                change = scenario[bus] - base[bus]
                size[bus] = np.sqrt(change.real**2 + change.imag**2)
        sums[:, start : start + len(block)] = weights @ sizes[: len(block)].T
    return sums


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
    """The b of each scenario, or inf as soon as it is known to pass `allowed`."""
    b = np.empty(len(d))
    for k in range(len(d)):
        first = second = 0.0
        for i in order:
            one = other = 0.0
            for j in range(len(order)):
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
