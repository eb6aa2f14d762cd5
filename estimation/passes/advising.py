"""The substation's part in working out relief. estimation/relief/ has the method.

Each round takes the offers up, solves the programme, and follows the plan's curves: that of the present
load, and one for each contingency. The plan that meets the target is then held against the operating limits.
If it breaks a kind of limit that was kept, less of the batteries and inverters is used. If curtailment alone
does so, the largest part of the plan that keeps the limits is given.

A plan takes the place of the relief that is on, but gives up only a part of it in one sample. That part is
tiny until the loading is clearly below the target, so that noise does not make the relief hunt.
"""

from array import array
from collections.abc import Sequence
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.passes.noses import Nose, find_nose
from voltswarm.estimation.passes.together import together
from voltswarm.estimation.relief import RELEASE, ROOM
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
_INJECTIONS = (1.0, 0.75, 0.5, 0.25, 0.0)  # the shares of batteries and inverters that are tried in turn
_BISECTIONS = 5  # of the part of a plan that keeps the limits
_SEEPAGE = 0.03  # what is released without room, so that relief which has become useless does not stay on
_PAST_THE_NOSE: frozenset[BreachKind] = frozenset({"undervoltage", "overload"})


class _Plan(NamedTuple):
    number: int
    order: OfferStep
    shares: Floats
    cost: float
    noses: list[Nose]  # the first is of the present load


def advise(
    known: Sequence[Nose],
    target: float,
    regulated: bool,
    shows_limits: bool,
) -> Passes[Advice | None]:
    """From the noses that the sample has found.

    The estimate `shows_limits` that are broken without relief, unless some is on or it has no voltages.
    """
    planner = _Planner(known, target, regulated, shows_limits)
    limit = None
    for injections in _INJECTIONS:
        plan = yield from planner.best_plan(injections)
        if plan is None:
            return None
        advice, newly_broken = yield from planner.check(plan)
        if advice is None or not newly_broken:
            return advice and _held_back(advice, limit)
        limit = min(newly_broken)
        if not (advice.relief.discharged or advice.relief.reactive):
            break
    assert plan is not None
    advice = yield from planner.largest_part(plan)
    return advice and _held_back(advice, limit)


def _held_back(advice: Advice, limit: BreachKind | None) -> Advice:
    return replace(advice, limit=limit) if advice.falls_short else advice


class _Planner:
    def __init__(
        self,
        known: Sequence[Nose],
        target: float,
        regulated: bool,
        shows_limits: bool,
    ) -> None:
        self._target = target
        self._regulated = regulated
        self._broken: frozenset[BreachKind] | None = None  # without any relief
        self._shows_limits = shows_limits
        self._numbers = count(1)
        usable = [
            nose for nose in known if not (nose.control.case.doubted or nose.control.case.generation_held)
        ]
        self._contingencies = list(dict.fromkeys([None, *(nose.control.case.contingency for nose in usable)]))
        self._loadings = {nose.cut: nose.loading for nose in usable if nose.cut and nose.loading}  # by cut
        has_room = max(self._loadings.values(), default=0.0) < target - ROOM
        self._release = RELEASE if has_room else _SEEPAGE

    def best_plan(self, injections: float) -> Passes[_Plan | None]:
        plans: list[_Plan] = []
        sufficient: list[_Plan] = []
        while len(plans) < _MOST_ROUNDS and len(sufficient) <= _MOST_REFINEMENTS:
            order = OfferStep(next(self._numbers), tuple(self._loadings), injections, self._release)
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

    def largest_part(self, plan: _Plan) -> Passes[Advice | None]:
        """That keeps the limits. With none of it, only the relief that must stay on is left."""
        best = None
        low = 0.0
        high = 1.0
        for _ in range(_BISECTIONS):
            share = (low + high) / 2
            part = yield from self._part_of(plan, share, self._release)
            if part is None:
                return None
            advice, newly_broken = yield from self.check(part)
            if newly_broken:
                high = share
            else:
                low = share
                best = advice
        if best is None and (part := (yield from self._part_of(plan, 0.0, self._release))):
            best, _ = yield from self.check(part)
        return best

    def check(self, plan: _Plan) -> Passes[tuple[Advice | None, frozenset[BreachKind]]]:
        """Also returns the kinds of limit that it breaks, and that would be kept without any relief."""
        present, *ahead = plan.noses
        summary, has_flow = yield from _limits_of(plan)
        if summary is None:
            return None, frozenset()
        newly_broken = summary.broken_after if has_flow else frozenset()
        if summary.has_regulator and not (summary.relief.discharged or summary.relief.reactive):
            newly_broken -= {"overvoltage"}  # the taps that made up for the load will come down with it
        if newly_broken and not self._shows_limits and self._broken is None:
            self._broken = yield from self._broken_without_relief(plan)
        newly_broken -= summary.broken_before if self._broken is None else self._broken
        advice = Advice(
            plan=plan.number,
            relief=summary.relief,
            loading=present.loading or 0.0,
            contingency_loading=max((nose.loading or 0.0 for nose in ahead), default=None),
            falls_short=self._excess(plan) > 0,
        )
        return advice, newly_broken

    def _broken_without_relief(self, plan: _Plan) -> Passes[frozenset[BreachKind]]:
        """Otherwise a limit that only the relief keeps would hold that relief on for good."""
        nothing = yield from self._part_of(plan, 0.0, release=1.0)
        if nothing is None:
            return _PAST_THE_NOSE
        summary, has_flow = yield from _limits_of(nothing)
        return summary.broken_after if summary and has_flow else _PAST_THE_NOSE

    def _part_of(self, plan: _Plan, share: float, release: float) -> Passes[_Plan | None]:
        order = replace(plan.order, plan=next(self._numbers), release=release)
        report = yield order, NO_NUMBERS
        if type(report.summary) is not OfferSummary:
            return None
        offered = len(report.numbers) // (1 + len(order.cuts))
        shares = share * plan.shares if share else np.zeros(offered)
        return (yield from self._follow(order, shares, np.zeros(offered)))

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


def _limits_of(plan: _Plan) -> Passes[tuple[LimitsSummary | None, bool]]:
    """Also returns whether the plan leaves a power flow, without which no limit can be judged."""
    present = plan.noses[0]
    has_flow = (present.loading or 0.0) < 1 and (yield from _go_to_present_load(present))
    report = yield LimitsStep(plan.number), NO_NUMBERS
    return report.summary if type(report.summary) is LimitsSummary else None, has_flow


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
