"""The convex programs behind the geometric margin: the most of gain·y over a cone, with ‖y‖ ≤ 1."""

from dataclasses import dataclass

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from voltswarm.grid.errors import SolverError
from voltswarm.grid.model import Floats

_MOST_PIVOTS = 60
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Cone:
    """The directions y with rows·y ≥ 0, and = 0 on the `held` rows. Rows have unit length, or none."""

    rows: sparse.csr_array
    held: NDArray[np.bool_]

    def violation(self, direction: Floats) -> float:
        along = self.rows @ direction
        return float(np.where(self.held, np.abs(along), -along).max(initial=0))


def best_in_2_norm(cone: Cone, gain: Floats, negligible: float, loose: NDArray[np.bool_]) -> Floats:
    """The best unit direction, or zeros if none gains more than `negligible`.

    It is the projection of `gain` on the cone: gain + rowsᵀμ for the μ ≥ 0 that makes this shortest.
    `loose` guesses the rows that do not bind.
    """
    for solve in (_by_pivoting, _by_interior_point):
        multipliers = solve(cone, gain, loose)
        if multipliers is None:
            continue
        projection = gain + cone.rows.T @ np.where(cone.held, multipliers, np.maximum(multipliers, 0))
        upper_bound = float(np.linalg.norm(projection))
        if upper_bound <= negligible:
            return np.zeros_like(gain)
        direction = projection / upper_bound
        gap = abs(upper_bound - gain @ direction)
        if cone.violation(direction) <= 100 * _TOLERANCE and gap <= 1e-5 * upper_bound + negligible:
            return direction
    raise SolverError("the margin's program gave no answer that meets its dual bound")


def best_in_1_norm(cone: Cone, gain: Floats, negligible: float) -> Floats:
    """The same for ‖y‖₁ ≤ 1, a linear program in the positive and negative parts of y."""
    signed = sparse.hstack([cone.rows, -cone.rows], format="csr")
    upper = sparse.vstack([-signed[~cone.held], np.ones((1, signed.shape[1]))])
    answer = linprog(
        np.concatenate([-gain, gain]),
        A_ub=upper,
        b_ub=np.append(np.zeros(upper.shape[0] - 1), 1),
        A_eq=signed[cone.held],
        b_eq=np.zeros(cone.held.sum()),
        method="highs-ipm",
    )
    if not answer.success:
        raise SolverError(f"the margin's linear program failed: {answer.message}")
    direction = answer.x[: len(gain)] - answer.x[len(gain) :]
    if cone.violation(direction) > 100 * _TOLERANCE:
        raise SolverError("the margin's linear program gave a direction that breaks its constraints")
    return direction if gain @ direction > negligible else np.zeros_like(gain)


def _by_pivoting(cone: Cone, gain: Floats, loose: NDArray[np.bool_]) -> Floats | None:
    """Guess which rows bind, solve, and swap every row that proves wrong. Quick, but it can cycle."""
    binds = cone.held | ~loose
    tried = set()
    for _ in range(_MOST_PIVOTS):
        tried.add(binds.tobytes())
        multipliers = np.zeros(len(binds))
        try:
            multipliers[binds] = _least_squares(cone.rows[binds], gain)
        except RuntimeError:  # dependent rows
            return None
        projection = gain + cone.rows.T @ multipliers
        crossed = cone.rows @ projection < -1e-3 * _TOLERANCE * np.linalg.norm(projection)
        binds, before = cone.held | np.where(binds, multipliers >= 0, crossed), binds
        if np.array_equal(binds, before):
            return multipliers
        if binds.tobytes() in tried:
            break
    return None


def _least_squares(rows: sparse.csr_array, gain: Floats) -> Floats:
    """The μ that makes gain + rowsᵀμ shortest. Refinement wins back what the normal equations lose."""
    multipliers = np.zeros(rows.shape[0])
    if len(multipliers):
        factor = splu(
            (rows @ rows.T).T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        for _ in range(3):
            multipliers -= factor.solve(rows @ (gain + rows.T @ multipliers))
    return multipliers


def _by_interior_point(cone: Cone, gain: Floats, loose: NDArray[np.bool_]) -> Floats | None:
    order = np.argsort(~cone.held, kind="stable")
    held = int(cone.held.sum())
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    settings.static_regularization_constant = 1e-13
    cones = [clarabel.ZeroConeT(held), clarabel.NonnegativeConeT(len(order) - held)]
    identity = sparse.identity(len(gain), format="csc")
    rows = sparse.csc_matrix(-cone.rows[order])
    answer = clarabel.DefaultSolver(identity, -gain, rows, np.zeros(len(order)), cones, settings).solve()
    multipliers = np.empty(len(order))
    multipliers[order] = answer.z
    return multipliers
