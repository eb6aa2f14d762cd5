"""The substation's orders that take the zones along one curve, to its nose."""

from collections.abc import Generator, Iterator
from itertools import count
from typing import TypeAlias, TypeVar

from voltswarm.estimation.continuation.step_control import StepControl
from voltswarm.estimation.continuation.warm_start import warm_control
from voltswarm.estimation.network.flow import RIGHT_SIDES
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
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


def follow_curve(
    first: Report, regulated: bool, curve: int = 0, multiple: float = 1.0
) -> Passes[StepControl | None]:
    """From the curve's `first` point, at that `multiple`. Returns None if the way is lost.

    A feeder is `regulated` if some generator holds a voltage.
    """
    if type(first.summary) is not ContinuationSummary:
        return None
    warm = None if regulated else warm_control(first.summary, curve)
    report = first
    number = 0
    if regulated:
        report = yield ContinuationStep(curve=curve), NO_NUMBERS  # the generators take hold
        number += 1
    if regulated or multiple == 0:
        # The point moves onto the curve, and gets a true tangent.
        if type(report.summary) is not ContinuationSummary:
            return None
        report = yield ContinuationStep(origin=number, curve=curve), NO_NUMBERS
        number += 1
    if type(report.summary) is not ContinuationSummary:
        return None

    control = StepControl(curve, multiple)
    order = control.after(number, report.summary, report.numbers[:RIGHT_SIDES])
    numbers = count(number + 1)
    if order and warm and (yield from _follow(warm, warm.first_order, numbers)):
        return warm
    if (yield from _follow(control, order, numbers)):
        return control
    return None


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
