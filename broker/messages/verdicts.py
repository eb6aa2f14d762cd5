"""What an agent concludes."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from msgspec import UNSET, UnsetType

from voltswarm.broker.messages.fields import Basis, Name, Number, Part, Sample, State, Versioned
from voltswarm.estimation.zones.orders import Cause
from voltswarm.estimation.zones.zone import FlexibleKind, Quantity
from voltswarm.grid.breach import Breach, BreachKind

Limits: TypeAlias = Literal["ok", "unknown", "undervoltage", "overvoltage", "overload"]
VSIA_AGREEMENT = 0.01  # two values of VSIA that are further apart have not converged
MOST_ACTIONS = 8


class Suspect(Part, frozen=True):
    """A sensor, or an agent's line data, that disagrees with the rest."""

    bus: Name
    quantity: Quantity


class Advised(Part, frozen=True, omit_defaults=True):
    """Relief that a continuation has checked. The sums are of the whole feeder."""

    kw: Number  # of load and charging to curtail
    loading: Number  # with the relief
    battery_kw: Number = 0.0
    kvar: Number = 0.0  # from inverters
    bus: Name | None = None  # that gives most
    contingency_loading: Number | None = None
    falls_short: bool = False  # of the target
    limit: BreachKind | None = None  # that more relief would break


class AdvisedAction(Part, frozen=True, omit_defaults=True):
    """By how much one device is to lower the net demand, in all."""

    bus: Name
    kind: FlexibleKind
    kw: Number
    kvar: Number
    phase: Name | None = None


def largest_actions(actions: Iterable[AdvisedAction]) -> tuple[AdvisedAction, ...]:
    """As many as one message may name."""
    by_size = sorted(actions, key=lambda each: (-(each.kw or each.kvar), each.bus, each.phase or ""))
    return tuple(by_size[:MOST_ACTIONS])


class Estimate(Versioned, frozen=True):
    """What one agent holds for a sample. `age` and `coverage` describe the data behind `vsia`."""

    bus: Name
    sample: Sample
    time: Number
    state: State
    basis: Basis
    vsia: Number | None
    age: Number | None
    coverage: Number
    vsi: Number | None = None
    loading: Number | None = None
    weakest: Name | None = None
    suspects: tuple[Suspect, ...] = ()
    weakest_phase: Name | UnsetType = UNSET  # on a three-phase feeder
    loading_high: Number | UnsetType = UNSET  # an upper bound on the loading
    line_factor: Number | UnsetType = UNSET  # the lines' impedances over the model's, where that was fitted
    limits: Limits | UnsetType = UNSET  # whether the feeder is within its operating limits
    breach: Breach | UnsetType = UNSET  # the worst one that is broken
    state_vsia: State | UnsetType = UNSET  # the state by the consensus on VSIA alone
    headroom_kw: Number | UnsetType = UNSET  # how much more load leads to collapse, with generation held
    contingency: Name | UnsetType = UNSET  # the worst, if any would change something; it completes "... if"
    contingency_loading: Number | UnsetType = UNSET
    contingency_loading_high: Number | UnsetType = UNSET  # an upper bound on that of every contingency
    advice: Advised | UnsetType = UNSET
    actions: tuple[AdvisedAction, ...] | UnsetType = UNSET  # the largest of the advice in this agent's zone
    curtailed_kw: Number | UnsetType = UNSET  # in its zone, as the devices report
    cause: Cause | UnsetType = UNSET  # why the state is "unknown"
    verdict_age: Number | UnsetType = UNSET  # of the readings behind the loading, if the passes ended late
