"""The substation's linear programme."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Floats

# Of each unit of loading above the target, in the cost of all offers. So the target comes before any cost.
_PENALTY = 1e3


class Solution(NamedTuple):
    shares: Floats  # of each offer
    excess: dict[int | None, float]  # by contingency: how far above the target the cuts leave its loading


def cheapest(offers: Floats, needs: Floats, contingencies: Sequence[int | None]) -> Solution | None:
    """`needs` says by cut how far its loading must fall, and `contingencies` whose loading that is.

    Where the offers cannot do that, they do the most that they can. None if the numbers are absurd.
    """
    from scipy.optimize import linprog  # slow to import

    if not len(needs):
        return Solution(np.zeros(len(offers)), {})
    cases = list(dict.fromkeys(contingencies))
    belongs = np.array([[each == case for case in cases] for each in contingencies], float)
    costs = offers[:, 0] / (offers[:, 0].sum() or 1.0)
    result = linprog(
        np.append(costs, np.full(len(cases), _PENALTY)),
        A_ub=-np.hstack([offers[:, 1:].T, belongs]),
        b_ub=-needs,
        bounds=[(0, 1)] * len(offers) + [(0, None)] * len(cases),
    )
    if not result.success:
        return None
    return Solution(result.x[: len(offers)], dict(zip(cases, result.x[len(offers) :].tolist(), strict=True)))
