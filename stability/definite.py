"""A sparse test of positive definiteness."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


def definite_factors(matrix: sparse.csc_array) -> SuperLU | None:
    """The factors of a symmetric or Hermitian matrix, or None unless it is positive definite."""
    try:
        factors = splu(
            matrix,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    unpivoted = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if unpivoted and (factors.U.diagonal().real > 0).all() else None
