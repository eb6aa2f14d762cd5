"""The substation's part in working out relief. estimation/relief/ has the method.

Each round takes the offers up, solves the programme, and follows the plan's curves: that of the present
load, and one for each contingency. The plan that meets the target is then held against the operating limits.
If it breaks a kind of limit that was kept, less of the batteries and inverters is used. If curtailment alone
does so, a part of the plan is given.
"""

from array import array
from collections.abc import Sequence
from itertools import count
from typing import Literal, NamedTuple

import numpy as np

from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.passes.noses import Nose, find_nose
from voltswarm.estimation.passes.together import together
from voltswarm.estimation.relief.programme import cheapest
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
    Advice,
    Case,
    ContinuationStep,
    ContinuationSummary,
    Cut,
    LimitsStep,
    LimitsSummary,
    OfferStep,
    OfferSummary,
)
from voltswarm.grid.arrays import Floats
from voltswarm.grid.breach import BreachKind

_ACCURACY = 0.001  # of the loading
_MOST_ROUNDS = 20
_MOST_REFINEMENTS = 3  # of plans that do more than enough
_NEWTON_STEPS = 2
_FOR_THE_LIMITS = (1.0, 0.75, 0.5, 0.25, 0.0)  # the shares that are tried in turn


class _Plan(NamedTuple):
    number: int
    order: OfferStep
    shares: Floats
    cost: float
    noses: list[Nose]  # the first is of the present load


def advise(
    known: Sequence[Nose], target: float, regulated: bool, broken: frozenset[BreachKind] | None = None
) -> Passes[Advice | None]:
    """From the noses that the sample has found. `broken` overrules the limits that the estimate breaks."""
    planner = _Planner(known, target, regulated, broken)
    advice = None
    for injections in _FOR_THE_LIMITS:
        plan = yield from planner.best_plan(injections)
        if plan is None:
            return None
        advice, keeps_limits = yield from planner.check(plan)
        if keeps_limits or advice is None:
            return advice
        if not (advice.relief.discharged or advice.relief.reactive):
            break
    assert plan is not None
    for share in _FOR_THE_LIMITS[1:]:
        part = yield from planner.part_of(plan, share)
        if part is None:
            return None
        advice, keeps_limits = yield from planner.check(part)
        if keeps_limits:
            break
    return advice


class _Planner:
    def __init__(
        self, known: Sequence[Nose], target: float, regulated: bool, broken: frozenset[BreachKind] | None
    ) -> None:
        self._target = target
        self._regulated = regulated
        self._broken = broken
        self._numbers = count(1)
        usable = [
            nose for nose in known if not (nose.control.case.doubted or nose.control.case.generation_held)
        ]
        self._contingencies = list(dict.fromkeys([None, *(nose.control.case.contingency for nose in usable)]))
        self._loadings = {nose.cut: nose.loading for nose in usable if nose.cut and nose.loading}  # by cut

    def best_plan(self, injections: float) -> Passes[_Plan | None]:
        plans: list[_Plan] = []
        sufficient: list[_Plan] = []
        while len(plans) < _MOST_ROUNDS and len(sufficient) <= _MOST_REFINEMENTS:
            order = OfferStep(next(self._numbers), tuple(self._loadings), injections)
            report = yield order, NO_NUMBERS
            if type(report.summary) is not OfferSummary:
                return None
            offers = np.array(report.numbers).reshape(-1, 1 + len(order.cuts))
            unrelieved = np.array(list(self._loadings.values())) + report.summary.included
            contingencies = [cut.case.contingency for cut in order.cuts]
            solution = cheapest(offers, unrelieved - self._target, contingencies)
            plan = solution and (yield from self._follow(order, solution.shares, offers[:, 0]))
            if not (solution and plan):
                return None
            plans.append(plan)
            foreseen = dict(
                zip(order.cuts, (unrelieved - solution.shares @ offers[:, 1:]).tolist(), strict=True)
            )
            verdicts = [self._learn(nose, foreseen) for nose in plan.noses]
            if "too little" not in verdicts:
                sufficient.append(plan)
                if "too much" not in verdicts or not plan.cost:
                    break
        return min(sufficient or plans, key=lambda each: (self._excess(each), each.cost))

    def _learn(self, nose: Nose, foreseen: dict[Cut, float]) -> Literal["too little", "enough", "too much"]:
        """Mend the cuts by a plan's nose. `foreseen` is the loading that each of them gave that plan.

        The loading is not quite convex, so a cut can lie above it. It is then lowered.
        """
        loading = nose.loading or 0.0
        own = {
            cut: each
            for cut, each in foreseen.items()
            if cut.case.contingency == nose.control.case.contingency
        }
        for cut, expected in own.items():
            self._loadings[cut] -= max(expected - loading, 0.0)
        highest = max(own.values(), default=0.0)
        verdict: Literal["too little", "enough", "too much"] = "enough"
        if loading > max(highest, self._target) + _ACCURACY:
            verdict = "too little"
        elif loading < self._target - _ACCURACY < highest:
            verdict = "too much"
        if verdict != "enough" and nose.cut:
            self._loadings[nose.cut] = loading
        return verdict

    def part_of(self, plan: _Plan, share: float) -> Passes[_Plan | None]:
        order = OfferStep(next(self._numbers), plan.order.cuts, plan.order.injections)
        report = yield order, NO_NUMBERS
        if type(report.summary) is not OfferSummary:
            return None
        return (yield from self._follow(order, share * plan.shares, np.zeros(len(plan.shares))))

    def check(self, plan: _Plan) -> Passes[tuple[Advice | None, bool]]:
        """Also returns whether the plan keeps the limits, as one that leaves no power flow does."""
        present, *ahead = plan.noses
        loading = present.loading or 0.0
        has_flow = loading < 1 and (yield from _go_to_present_load(present))
        report = yield LimitsStep(plan.number), NO_NUMBERS
        summary = report.summary
        if type(summary) is not LimitsSummary:
            return None, False
        newly_broken = summary.broken_after - (
            summary.broken_before if self._broken is None else self._broken
        )
        injects = summary.relief.discharged or summary.relief.reactive
        if summary.has_regulator and not injects:
            newly_broken -= {"overvoltage"}  # the taps that made up for the load will come down with it
        advice = Advice(
            plan=plan.number,
            relief=summary.relief,
            loading=loading,
            contingency_loading=max((nose.loading or 0.0 for nose in ahead), default=None),
            falls_short=self._excess(plan) > 0,
        )
        return advice, not (has_flow and newly_broken)

    def _follow(self, order: OfferStep, shares: Floats, costs: Floats) -> Passes[_Plan | None]:
        cases = [Case(contingency=number, plan=order.plan) for number in self._contingencies]
        found = yield from together([find_nose(case, self._regulated) for case in cases], array("d", shares))
        noses = [nose for nose in found if nose and not nose.control.beyond_the_nose]
        return (
            _Plan(order.plan, order, shares, float(costs @ shares), noses)
            if len(noses) == len(cases)
            else None
        )

    def _excess(self, plan: _Plan) -> float:
        return sum(max((nose.loading or 0.0) - self._target - _ACCURACY, 0.0) for nose in plan.noses)


def _go_to_present_load(nose: Nose) -> Passes[bool]:
    """Solve the power flow at a multiple of 1, from the curve's nearest point below that."""
    order = nose.control.order_to(1.0)
    if order is None:
        return False
    for step in range(_NEWTON_STEPS + 1):
        report = yield order, NO_NUMBERS
        if type(report.summary) is not ContinuationSummary:
            return False
        order = ContinuationStep(origin=nose.control.points + step, case=order.case)
    return True
