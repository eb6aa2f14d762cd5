"""All that one agent may know. Electrical values are per unit, referred to the substation."""

from functools import cached_property
from typing import Any

from msgspec import Struct

from voltswarm.broker.messages import Basis
from voltswarm.estimation.zones.zone import Zone

PLUGIN_FIELDS = ("algorithm", "detector", "controller")  # of a config: those that can name a user's file


class _Frozen(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Line(_Frozen, frozen=True, dict=True):
    """A π section from this agent's bus to `to`, with admittance g + jb at each end."""

    to: str
    r: float
    x: float
    g: float = 0.0
    b: float = 0.0
    rating: float | None = None  # of apparent power
    no_load: float = 0.0  # in three phases: ln|V|² at this end with no load, at the controls' own settings

    @cached_property
    def impedance(self) -> complex:
        return complex(self.r, self.x)

    @cached_property
    def end_admittance(self) -> complex:
        return complex(self.g, self.b)


class Boost(_Frozen, frozen=True):
    """What a regulator or capacitor adds to the sum of all VSIA terms, which its agent takes off again."""

    control: str
    nominal: float  # the setting at which it adds nothing
    gain: float  # for each unit of a capacitor's share, or of the logarithm of a regulator's ratio
    is_regulator: bool


class Generator(_Frozen, frozen=True):
    """Holds its bus's voltage, within the limits of reactive power that are given."""

    voltage: float
    q_min: float | None
    q_max: float | None

    @property
    def limited(self) -> bool:
        return self.q_min is not None or self.q_max is not None


class Noise(_Frozen, frozen=True):
    """The relative standard deviations that the checks allow for."""

    voltage: float
    power: float
    current: float


class AlarmRule(_Frozen, frozen=True):
    method: Basis
    loading: tuple[float, float]  # warning, critical
    vsia: tuple[float, float]
    undervoltage: float
    hysteresis: float


class AgentConfig(_Frozen, frozen=True, kw_only=True, dict=True):
    bus: str
    ratio: float  # referred voltage over the bus's own
    shunt: tuple[float, float]
    path: tuple[float, float]  # r and x summed from the substation
    feed: Line | None  # None at a substation
    lines: tuple[Line, ...]
    first_substation: str | None  # set at each further substation
    further_substations: tuple[str, ...]  # set at the first
    total_lines: int
    generator: Generator | None  # also at a substation, for its setpoint

    neighbours: tuple[str, ...]  # in the communication graph
    tree_parents: tuple[str, ...]  # the parent in the consensus tree, then its stand-ins
    tree_children: tuple[str, ...]
    contacts: frozenset[str]  # everybody who may write to this agent

    sample_period: float
    round_period: float
    algorithm: str
    seed: int
    exact: bool  # whether to compute the exact index and the loading
    detection: bool
    repair: bool  # false only in a simulated liar, which vouches for its readings unchecked
    noise: Noise
    alarm: AlarmRule
    zone: Zone
    quick: bool  # whether a pass of supply curves comes first: on a balanced feeder with every bus metered

    band: tuple[float, float] | None  # of the bus's voltage, on its own base
    total_buses: int | None  # that have a band; None if the agents know no operating limits
    lossy: bool  # the links are known to lose messages
    hurry: float  # the share of a round after which a message of the thorough passes is sent again
    below: tuple[str, ...]  # the agents of the zones just below
    covers: tuple["AgentConfig", ...]  # their configs, in case they die
    second_above: str | None  # who covers for the agent above

    boosts: tuple[Boost, ...] = ()  # of the controls in its zone
    target: float | None = None  # the loading that advice aims for; None gives no advice
    parameters: dict[str, Any] | None = None  # of the algorithm
    detector: str | None = None  # a user's own
    detector_parameters: dict[str, Any] | None = None
    controller: str | None = None  # None gives no commands
    controller_parameters: dict[str, Any] | None = None

    @cached_property
    def whole_shunt(self) -> complex:
        """The bus's own shunt, and the charging of the lines that end here."""
        lines = (self.feed, *self.lines) if self.feed else self.lines
        return complex(*self.shunt) + sum(line.end_admittance for line in lines)
