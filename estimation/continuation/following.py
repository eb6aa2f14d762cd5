"""The substation's orders that take the zones along one curve, to its nose."""

from collections.abc import Generator, Iterator
from itertools import count
from typing import TypeAlias, TypeVar

from voltswarm.estimation.continuation.curve import first_multiple
from voltswarm.estimation.continuation.step_control import StepControl
from voltswarm.estimation.continuation.warm_start import warm_control
from voltswarm.estimation.network.flow import RIGHT_SIDES
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
    PRESENT,
    Case,
    ContinuationStep,
    ContinuationSummary,
    Numbers,
    Order,
    Report,
)

_Result = TypeVar("_Result")
# It yields each order with the solution at the substation's top, and is sent the whole feeder's report.
Passes: TypeAlias = Generator[tuple[Order, Numbers], Report, _Result]

_MOST_POINTS = 40
_DEEP_SAG = 0.15  # from no load, in proportion; no state with less is beyond the nose by its load


def follow_curve(first: Report, regulated: bool, case: Case = PRESENT) -> Passes[StepControl | None]:
    """From the report of the curve's `first` point. Returns None if the way is lost.

    A feeder is `regulated` if some generator holds a voltage.
    """
    summary = first.summary
    if type(summary) is not ContinuationSummary:
        return None
    start = first_multiple(case)
    numbers = count(1)
    warm = None if regulated or summary.unstable else warm_control(summary, case, start)
    is_sound = case == PRESENT and not regulated and _heads_away(first)
    if warm and (case != PRESENT or is_sound) and (yield from _follow(warm, warm.first_order, numbers)):
        return warm

    report = first
    number = 0
    if regulated:
        number = next(numbers)
        report = yield ContinuationStep(case=case), NO_NUMBERS  # the generators take hold
    if not (is_sound or (case == PRESENT and not regulated and _has_sagged(summary))):
        # The point moves onto the curve, and gets a true tangent.
        if type(report.summary) is not ContinuationSummary:
            return None
        report = yield ContinuationStep(origin=number, case=case), NO_NUMBERS
        number = next(numbers)
    if type(report.summary) is not ContinuationSummary:
        return None

    control = StepControl(case, start)
    order = control.after(number, report.summary, report.numbers[:RIGHT_SIDES])
    if (yield from _follow(control, order, numbers)):
        return control
    return None


def _heads_away(first: Report) -> bool:
    """Whether more load takes the voltages further from no load, so that this way can stand for a tangent.

    If not, the state is beyond the nose. Or the load is light, and the source is above the model's voltage.
    """
    _, tangent = first.numbers[:RIGHT_SIDES]
    return tangent > 0


def _has_sagged(summary: ContinuationSummary) -> bool:
    return summary.weakest is not None and summary.weakest.value > _DEEP_SAG


def _follow(control: StepControl, order: ContinuationStep | None, numbers: Iterator[int]) -> Passes[bool]:
    """Returns whether the outcome stands. `numbers` counts the points as the zones do."""
    for _ in range(_MOST_POINTS):
        if order is None:
            return not control.is_lost
        report = yield order, NO_NUMBERS
        if type(report.summary) is not ContinuationSummary:
            return False
        order = control.after(next(numbers), report.summary, report.numbers[:RIGHT_SIDES])
    return False
