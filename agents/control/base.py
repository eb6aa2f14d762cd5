"""What a controller is, and what it is told."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from voltswarm.broker.messages import State
from voltswarm.estimation.zones.zone import FlexibleKind
from voltswarm.grid.plugins import Plugin


class Device(NamedTuple):
    """A flexible device of the agent's zone. A *level* is a share of the most that it can give."""

    name: str
    kind: FlexibleKind
    share: float  # of a load, that its most is
    level: float  # by its last command, if that still holds
    advised: float | None  # the level in the agents' plan; None if they have no plan


class Situation(NamedTuple):
    """What an agent holds once it has finished a sample."""

    time: float
    state: State
    loading: float | None  # of the feeder; None unless it is of this sample
    contingency_loading: float | None  # after the worst contingency
    target: float
    voltage: float | None  # the lowest at its own meter, per unit
    undervoltage: float  # a relay's setting for it
    devices: tuple[Device, ...]


class Controller(Plugin):
    """Decides, once in each sample, how much the flexible devices of one agent's zone are to give.

    Attributes:
        bus: The id of the agent's bus.
        neighbours: Its neighbours in the communication graph.
        random: This controller's own seeded stream of random numbers.

    Examples:
        >>> from voltswarm import Controller
        >>> class AllOrNothing(Controller):
        ...     def decide(self, situation):
        ...         return {each.name: float(situation.state == "critical") for each in situation.devices}
    """

    plugin_kind = "controller"

    @abstractmethod
    def decide(self, situation: Situation) -> Mapping[str, float]:
        """A level from 0 to 1, by the device's name. One left out keeps its command until that expires."""
