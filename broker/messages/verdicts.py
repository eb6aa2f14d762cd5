"""What an agent concludes."""

from typing import Literal, TypeAlias

from msgspec import UNSET, UnsetType

from voltswarm.broker.messages.fields import Basis, Name, Number, Part, Sample, State, Versioned
from voltswarm.estimation.zones.zone import Quantity
from voltswarm.grid.breach import Breach

Limits: TypeAlias = Literal["ok", "unknown", "undervoltage", "overvoltage", "overload"]
VSIA_AGREEMENT = 0.01  # two values of VSIA that are further apart have not converged


class Suspect(Part, frozen=True):
    """A sensor, or an agent's line data, that disagrees with the rest."""

    bus: Name
    quantity: Quantity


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
