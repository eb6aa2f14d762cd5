"""The substation's part in bounding what few meters can hide. estimation/hypotheses/ has the method."""

from collections.abc import Mapping
from typing import NamedTuple

from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.passes.together import together
from voltswarm.estimation.verdict import LIGHTEST_LOADING, NO_BOUND
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
    Case,
    ContinuationStep,
    HypothesesStep,
    HypothesesSummary,
)

UNCHANGED = Case(from_no_load=True)  # the estimated state, on a curve that has a point at no load


class Hidden(NamedTuple):
    """The most that a loading is under each kind of hypothesis."""

    by_meter: float = 0.0
    by_section: float = 0.0


def begin_at_no_load() -> Passes[None]:
    yield ContinuationStep(case=UNCHANGED), NO_NUMBERS


def hidden_loadings(loadings: Mapping[Case, float | None], is_checked: bool) -> Passes[dict[Case, Hidden]]:
    """Unless `is_checked`, there is a meter that no other can contradict."""
    if not is_checked:
        return dict.fromkeys(loadings, Hidden(by_meter=NO_BOUND))
    found = yield from together([_hidden(case, loading) for case, loading in loadings.items()])
    return dict(zip(loadings, found, strict=True))


def _hidden(case: Case, loading: float | None) -> Passes[Hidden]:
    report = yield HypothesesStep(case, loading or LIGHTEST_LOADING), NO_NUMBERS
    summary = report.summary
    if type(summary) is not HypothesesSummary:
        return Hidden(by_meter=NO_BOUND)
    # Coupled phases can fold sooner than any one port's stress says.
    factor = max(loading / summary.as_estimated, 1.0) if loading and summary.as_estimated else 1.0
    return Hidden(min(factor * summary.by_meter, NO_BOUND), min(factor * summary.by_section, NO_BOUND))
