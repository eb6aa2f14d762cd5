"""What an agent concludes."""

from typing import Literal, TypeAlias

from msgspec import UNSET, UnsetType

from voltswarm.broker.messages.fields import Basis, Name, Number, Part, Sample, State, Versioned
from voltswarm.estimation.zones.orders import Cause
from voltswarm.estimation.zones.zone import Quantity
from voltswarm.grid.breach import Breach

Limits: TypeAlias = Literal["ok", "unknown", "undervoltage", "overvoltage", "overload"]
VSIA_AGREEMENT = 0.01  # two values of VSIA that are further apart have not converged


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
    cause: Cause | UnsetType = UNSET  # why the state is "unknown"
    verdict_age: Number | UnsetType = UNSET  # of the readings behind the loading, if the passes ended late
