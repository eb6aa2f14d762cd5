"""The DC distance in any p-norm ‖Sᵀ·‖, with a shearing matrix S.

The 1-norm needs a fold for each bus, but skips those that a power flow proves to lie farther. For other p,
the upper bound is the nearest infeasible point that a local search finds, and the lower one rests on a lowest
voltage that is proved for the whole ball.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.stability.dc.ball import BallProof, feasible_corners, p_norm
from voltswarm.stability.dc.distance import Distance, Method, distance_along, infinity_distance
from voltswarm.stability.dc.model import DcGrid

MOST_BUSES = 2_000  # for norms other than ∞, whose work grows with n²


def unit_changes(dc: DcGrid, shear: ArrayLike | None) -> sparse.csc_array:
    """S⁻ᵀ, whose columns are the changes of demand that have norm 1. A vector stands for a diagonal S."""
    size = len(dc.buses)
    try:
        matrix = np.ones(size) if shear is None else np.asarray(shear, float)
    except (TypeError, ValueError):
        raise InputError("the shearing matrix must hold real numbers") from None
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(
            f"the shearing matrix needs a row and a column for each of the {size} load buses of {dc.name}, "
            f"not the shape {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise InputError("the shearing matrix holds a value that is not finite")
    if matrix.ndim == 1:
        if (matrix <= 0).any():
            raise InputError(f"the shearing matrix must be positive at bus {dc.bus_ids[np.argmin(matrix)]}")
        return sparse.diags_array(1 / matrix, format="csc")
    if np.linalg.cond(matrix) > 1e12:
        raise InputError("the shearing matrix is singular")
    inverse = np.linalg.inv(matrix)
    noise = 1e-12 * np.abs(inverse).max(axis=1, keepdims=True)
    if (inverse < -noise).any():
        raise InputError(
            "the inverse of the shearing matrix must have no negative entry, as an M-matrix's has"
        )
    return sparse.csc_array(np.where(inverse > noise, inverse, 0).T)


def norm_distance(
    dc: DcGrid, p: float, *, shear: ArrayLike | None = None, method: Method = "auto"
) -> Distance:
    """Exact for p = 1 and ∞. In between the problem is not convex, and the bounds leave a gap."""
    if p == np.inf and shear is None:
        return infinity_distance(dc, method=method)
    changes = unit_changes(dc, shear)
    if p != np.inf and len(dc.buses) > MOST_BUSES:
        raise NotApplicableError(
            f"norms other than inf are limited to {MOST_BUSES:,} load buses; {dc.name} has {len(dc.buses):,}"
        )
    uniform = infinity_distance(dc, method=method)
    if shear is not None and uniform.upper > 0:
        uniform = distance_along(dc, changes.sum(axis=1), method)
    if p == np.inf or uniform.upper == 0:
        return uniform
    if uniform.lower == 0:
        return _seen_in_norm(uniform, changes, p)
    corner = _one_norm(dc, changes, uniform, method)
    return corner if p == 1 else _between(dc, changes, p, uniform, corner, method)


def _by_node(dc: DcGrid, changes: sparse.csc_array) -> sparse.csc_array:
    buses = np.arange(len(dc.buses))
    return (sparse.csr_array((np.ones(len(buses)), (dc.node, buses))) @ changes).tocsc()


def _seen_in_norm(found: Distance, changes: sparse.csc_array, p: float) -> Distance:
    """Turn to the unit direction that the multiplier rates worst, which can only lower the upper bound."""
    rates = changes.T @ found.multiplier
    direction = changes @ _steepest(rates, p)
    rate = float(found.multiplier @ direction)
    return replace(found, upper=found.upper / rate, direction=direction, multiplier=found.multiplier / rate)


def _steepest(rates: Floats, p: float) -> Floats:
    """The x of unit p-norm that maximises ratesᵀx: equality in Hölder's inequality."""
    if p == 1:
        return (np.arange(len(rates)) == np.argmax(rates)).astype(float)
    weights = (rates / rates.max()) ** (1 / (p - 1))
    return weights / p_norm(weights, p)


def _one_norm(dc: DcGrid, changes: sparse.csc_array, uniform: Distance, method: Method) -> Distance:
    """The nearest of the ball's n corners (Theorem 5.7), skipping those proved to lie farther."""
    demand, spread = dc.by_node(dc.demand), _by_node(dc, changes)
    reserve = 1e-3 * uniform.lower * dc.by_node(uniform.direction)
    pending = np.argsort(-(changes.T @ uniform.multiplier), kind="stable")
    nearest, lower = None, np.inf
    while nearest is None or len(pending):
        corner, pending = distance_along(dc, changes[:, pending[:1]].toarray()[:, 0], method), pending[1:]
        lower = min(lower, corner.lower)
        if nearest is None or corner.upper < nearest.upper:
            nearest = corner
            pending = pending[~feasible_corners(dc.network, demand, lower * spread[:, pending], reserve)]
    return replace(nearest, lower=lower)


def _between(
    dc: DcGrid, changes: sparse.csc_array, p: float, uniform: Distance, corner: Distance, method: Method
) -> Distance:
    """A proved radius below, and the nearest point of the boundary found above."""
    problem = dc.network, dc.by_node(dc.demand), _by_node(dc, changes), p / (p - 1)
    proof = BallProof(*problem, tangent=dc.network.no_load_voltage)
    for _ in range(2 if (dc.demand < 0).any() else 0):
        proof = max(proof, BallProof(*problem, tangent=proof.floor), key=lambda each: each.radius)
    starts = changes.T @ uniform.multiplier, changes.T @ corner.multiplier, proof.weakest_row()
    found = min((_descend(dc, changes, p, rates, method) for rates in starts), key=lambda each: each.upper)
    # 1/distance is the largest dual norm of a multiplier (Theorem 4.2), and norms interpolate geometrically.
    interpolated = corner.lower ** (1 / p) * uniform.lower ** (1 - 1 / p)
    return replace(found, lower=min(max(proof.radius, interpolated), found.upper))


def _descend(dc: DcGrid, changes: sparse.csc_array, p: float, rates: Floats, method: Method) -> Distance:
    """A locally nearest point of the boundary: go along the normal at the last one, until it stays."""
    direction, previous = changes @ _steepest(rates, p), np.inf
    for _ in range(30):
        found = _seen_in_norm(distance_along(dc, direction, method), changes, p)
        if found.upper > previous * (1 - 1e-7):
            break
        direction, previous = found.direction, found.upper
    return found
