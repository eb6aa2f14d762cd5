"""One zone's arithmetic once its state is estimated: the curve of each case, and plans of relief."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import hypot
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from voltswarm.estimation.contingencies import cases
from voltswarm.estimation.contingencies.generation import at_ports, generation_of, reports_in
from voltswarm.estimation.continuation import curve as continuation
from voltswarm.estimation.continuation import extrapolation
from voltswarm.estimation.continuation.curve import Curve
from voltswarm.estimation.continuation.extrapolation import TracedSample
from voltswarm.estimation.continuation.generators import Hold
from voltswarm.estimation.continuation.warm_start import WarmStart
from voltswarm.estimation.hypotheses import bound
from voltswarm.estimation.hypotheses.response import Points
from voltswarm.estimation.network.flow import FlowSystem
from voltswarm.estimation.network.initial_guess import InitialGuess
from voltswarm.estimation.network.limits import ZoneLimits
from voltswarm.estimation.passes.together import as_one, concatenated, parts_of
from voltswarm.estimation.relief.offers import Offers, relief_in
from voltswarm.estimation.state import gauss_newton
from voltswarm.estimation.state.gauss_newton import StateEstimate
from voltswarm.estimation.state.priors import LOAD_LEVEL
from voltswarm.estimation.state.system import EstimationSystem
from voltswarm.estimation.zones.orders import (
    FAILURE,
    LARGEST,
    NO_NUMBERS,
    PRESENT,
    Case,
    ContinuationStep,
    ContinuationSummary,
    CurveOrder,
    Failed,
    HypothesesStep,
    HypothesesSummary,
    LimitsStep,
    LimitsSummary,
    Numbers,
    OfferStep,
    OfferSummary,
    Place,
    Report,
    Together,
    VarianceStep,
    VarianceSummary,
)
from voltswarm.estimation.zones.zone import Channel, Noise, Zone
from voltswarm.grid.arrays import Complexes

_SUMMARY_OF = {
    ContinuationStep: ContinuationSummary,
    VarianceStep: VarianceSummary,
    HypothesesStep: HypothesesSummary,
    OfferStep: OfferSummary,
    LimitsStep: LimitsSummary,
}


class Systems(NamedTuple):
    """What stays the same from sample to sample."""

    zone: Zone
    noise: Noise
    estimation: EstimationSystem
    continuation: FlowSystem
    limits: ZoneLimits
    points: Points | None  # only with few meters


@dataclass(slots=True)
class Shortcuts:
    """What earlier samples have left for later ones."""

    warm_starts: dict[Case, WarmStart] = field(default_factory=dict)
    traced: TracedSample | None = None


class Curves:
    """For each order: `follow`, `answer`, and `pass_down` when the next one comes."""

    def __init__(
        self,
        systems: Systems,
        shortcuts: Shortcuts,
        values: Mapping[Channel, float],
        guess: InitialGuess,
        estimate: StateEstimate,
        holds: list[Hold],
    ) -> None:
        self._systems = systems
        self._zone = zone = systems.zone
        self._shortcuts = shortcuts
        self._values = values
        self._guess = guess
        self._estimate = estimate
        self._holds = holds
        self._curves: dict[Case, Curve] = {}
        self._weakest: Place | None = None  # at the last point of the present curve
        relief = relief_in(zone, values)
        demand = float(estimate.state.power.real.sum())
        unrelieved = demand if relief is None else demand + float(relief.real.sum())
        level = estimate.levels.item(1 + LOAD_LEVEL)
        self._generation = generation_of(zone, reports_in(zone, values), unrelieved, level)
        relieved = 0.0 if relief is None else float(np.abs(relief).sum())
        self._powers = cases.powers_of(zone, demand, self._generation, relieved)

    @cached_property
    def offers(self) -> Offers:
        load = self._estimate.state.power + at_ports(self._zone, self._generation.estimate)
        return Offers(self._zone, self._values, load)

    def gradient(self, case: Case) -> tuple[Complexes, np.ndarray]:
        """At the last point of a curve: by the ports' powers, and by the settings."""
        curve = self._known(case)
        gradient, _ = continuation.gradient_at(
            self._systems.continuation.equations, curve, len(curve.solved) - 1
        )
        powers = 2 * len(self._zone.ports)
        return gradient[:powers].view(complex), gradient[powers:]

    def follow(self, order: CurveOrder) -> None:
        if isinstance(order, Together):
            for step in order.steps:
                self.follow(step)
        elif isinstance(order, ContinuationStep):
            if order.case not in self._curves:
                self._curves[order.case] = self._new_curve(order.case)
            continuation.follow(self._curves[order.case], order)
        elif isinstance(order, VarianceStep) and not order.keep_warm_start:
            self._renew_warm_start(order)

    def answer(self, order: CurveOrder, numbers: Sequence[Numbers], below: Sequence[Any]) -> Report:
        """With each child's numbers and summary."""
        if isinstance(order, Together):
            return self._answer_each(order, numbers, below)
        for summary in below:
            if type(summary) is not _SUMMARY_OF[type(order)]:
                return Report(NO_NUMBERS, summary) if type(summary) is Failed else FAILURE
        try:
            if isinstance(order, ContinuationStep):
                return self._continue(order, numbers, below)
            if isinstance(order, VarianceStep):
                return self._variance(order, numbers, below)
            if isinstance(order, HypothesesStep):
                return self._bound(order, below)
            if isinstance(order, OfferStep):
                return self._offer(order, numbers, below)
            return self._check_limits(order, below)
        except (ArithmeticError, np.linalg.LinAlgError):
            return FAILURE

    def pass_down(self, order: CurveOrder, above: Numbers) -> list[Numbers]:
        """Finish an order's pass with its solution at the top. Returns that at each child's top."""
        if isinstance(order, ContinuationStep):
            return continuation.pass_down(self._systems.continuation, self._known(order.case), above)
        if isinstance(order, OfferStep):
            return [array("d", shares) for shares in self.offers.pass_down(np.array(above))]
        steps = order.steps if isinstance(order, Together) else ()
        solving = [step for step in steps if isinstance(step, ContinuationStep)]
        if not solving:
            return [NO_NUMBERS] * len(self._zone.children)
        length = len(above) // len(solving)
        parts = [self.pass_down(step, above[k * length : (k + 1) * length]) for k, step in enumerate(solving)]
        return [concatenated(of_child) for of_child in zip(*parts, strict=True)]

    @np.errstate(all="ignore")
    def _new_curve(self, case: Case) -> Curve:
        zone = self._zone
        state = self._estimate.state
        holds = self._holds
        if case.contingency is not None:
            if case.contingency >= len(zone.contingencies):
                raise ValueError(f"the zone has no contingency {case.contingency}")
            contingency = zone.contingencies[case.contingency]
            state = cases.after(zone, state, self._generation, contingency, case.doubted)
            tripped = {port for unit in contingency.lost for port in zone.units[unit].ports}
            holds = [hold for hold in holds if hold.port not in tripped]
        if case.plan:
            state = state._replace(power=state.power + self.offers.change(case))
        held = at_ports(zone, self._generation.estimate) if case.generation_held else None
        curve = continuation.curve_through(state, self._guess, holds, continuation.first_multiple(case), held)
        curve.warm_start = self._shortcuts.warm_starts.get(case)
        return curve

    def _known(self, case: Case) -> Curve:
        if case not in self._curves:
            raise ValueError(f"the zone has no curve of {case}")
        return self._curves[case]

    def _renew_warm_start(self, order: VarianceStep) -> None:
        warm_starts = self._shortcuts.warm_starts
        warm_starts.pop(order.case, None)
        # A plan's curve is followed in order to find the fold that an earlier one did not have.
        if order.warm_start is not None and not (order.case.plan or order.case.from_no_load):
            equations = self._systems.continuation.equations
            curve = self._known(order.case)
            warm_starts[order.case] = continuation.warm_start_at(equations, curve, order.warm_start)

    def _answer_each(self, order: Together, numbers: Sequence[Numbers], below: Sequence[Any]) -> Report:
        by_child = [parts_of(Report(*each), len(order.steps)) for each in zip(numbers, below, strict=True)]
        reports = []
        for k, step in enumerate(order.steps):
            parts = [of_child[k] for of_child in by_child]
            reports.append(
                self.answer(step, [each.numbers for each in parts], [each.summary for each in parts])
            )
        return as_one(reports)

    def _continue(
        self, order: ContinuationStep, complements: Sequence[Numbers], below: Sequence[ContinuationSummary]
    ) -> Report:
        systems = self._systems
        curve = self._known(order.case)
        complement, summary = continuation.pass_up(
            self._zone, systems.continuation, curve, complements, below
        )
        if order.case == PRESENT:
            self._weakest = summary.weakest
        sag = summary.weakest.value if summary.weakest else 0.0
        check_range(summary.index_sum, summary.moved, summary.speed, sag)
        if summary.warm_start:
            check_range(*astuple(summary.warm_start))
        if not order.frozen:
            return Report(complement, summary)

        powers = self._powers
        for other in below:
            if other.powers is None:
                return FAILURE
            powers = cases.added_powers(powers, other.powers)
        check_range(*astuple(powers))
        sums = None
        if earlier := self._shortcuts.traced:
            no_load = self._guess.no_load
            sums = extrapolation.pass_up(
                systems.estimation, self._estimate, no_load, earlier, systems.noise, below
            )
        if sums is not None:
            check_range(sums.variance, sums.credit, *astuple(sums.change))
        return Report(complement, replace(summary, extrapolation=sums, powers=powers))

    def _variance(
        self, order: VarianceStep, sides: Sequence[Numbers], below: Sequence[VarianceSummary]
    ) -> Report:
        system = self._systems.estimation
        curve = self._known(order.case)
        gradient, scale = continuation.gradient_at(system.equations, curve, len(curve.solved) - 1)
        scale += sum(other.scale for other in below)
        check_range(scale)
        if order.case.plan or order.case.from_no_load:
            return Report(NO_NUMBERS, VarianceSummary(scale=scale))
        if order.case == PRESENT:
            self._shortcuts.traced = None
            if order.nose is not None:
                self._shortcuts.traced = extrapolation.traced_sample(
                    system, self._estimate, self._guess.no_load, order.nose, self._weakest, gradient
                )
        side, variance, credit = gauss_newton.variance_pass(system, self._estimate, gradient, sides)
        for other in below:
            variance += other.variance
            credit += other.credit
        check_range(variance, credit)
        return Report(side, VarianceSummary(variance, scale, credit))

    def _bound(self, order: HypothesesStep, below: Sequence[HypothesesSummary]) -> Report:
        zone = self._zone
        points = self._systems.points
        if points is None or self._estimate.residuals is None:
            return FAILURE
        loads = self._estimate.state.power + at_ports(zone, self._generation.estimate)
        if order.case.contingency is not None:
            contingency = zone.contingencies[order.case.contingency]
            loads[list(contingency.stepped)] *= contingency.load_factor
        meter = self._systems.estimation.meter
        curve = self._known(order.case)
        summary = bound.pass_up(zone, points, meter, self._estimate, loads, curve, order.loading, below)
        check_range(summary.as_estimated, summary.by_section, summary.by_meter)
        check_range(*(part for doubt in summary.doubts for part in doubt.more + doubt.less))
        return Report(NO_NUMBERS, summary)

    @np.errstate(all="ignore")
    def _offer(self, order: OfferStep, numbers: Sequence[Numbers], below: Sequence[OfferSummary]) -> Report:
        gradients = [(cut.case, cut.factor * self.gradient(cut.case)[0]) for cut in order.cuts]
        offered = [np.array(each).reshape(-1, 1 + len(order.cuts)) for each in numbers]
        offers, included = self.offers.pass_up(order, gradients, offered)
        for other in below:
            included += other.included
        check_range(np.abs(offers).sum(), *included)
        return Report(array("d", offers.ravel()), OfferSummary(tuple(included.tolist())))

    def _check_limits(self, order: LimitsStep, below: Sequence[LimitsSummary]) -> Report:
        limits = self._systems.limits
        state = self._estimate.state
        relieved = state._replace(slots=self._known(Case(plan=order.plan)).here.slots)
        has_regulator = any(each.kind == "regulator" for each in self._zone.parameters)
        summary = LimitsSummary(
            relief=self.offers.sums(order.plan, [each.relief for each in below]),
            broken_before=limits.broken(state).union(*(each.broken_before for each in below)),
            broken_after=limits.broken(relieved).union(*(each.broken_after for each in below)),
            has_regulator=has_regulator or any(each.has_regulator for each in below),
        )
        return Report(NO_NUMBERS, summary)


def check_range(*figures: float) -> None:
    """A message must be able to carry them."""
    if not hypot(*figures) < LARGEST:  # false for NaN too
        raise OverflowError
