"""A user's own detector of bad readings, which sees each reading before the agent's checks do."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping

from voltswarm.agents.config import AgentConfig
from voltswarm.estimation.zones.zone import SUSPECT_OF, Channel
from voltswarm.grid.plugins import Plugin, blamed, find_plugin, start_plugin


class Detector(Plugin):
    """Finds bad readings at one meter. The agent leaves out those that it names, and flags its bus.

    Attributes:
        bus: The id of the meter's bus.
        neighbours: Its agent's neighbours in the communication graph.
        random: This detector's own seeded stream of random numbers.

    Examples:
        >>> from voltswarm import Channel, Detector
        >>> class TooHigh(Detector):
        ...     def suspects(self, time, readings):
        ...         return [each for each in readings if each.quantity == "voltage" and readings[each] > 1.2]
        >>> TooHigh().suspects(0.0, {Channel("voltage"): 1.3, Channel("p"): 2.0})
        [Channel(quantity='voltage', key='', line='')]
    """

    plugin_kind = "detector"

    @abstractmethod
    def suspects(self, time: float, readings: dict[Channel, float]) -> Iterable[Channel]:
        """The keys of the bad ones among a sample's readings, which are per unit. `time` is in seconds."""


def find_detector(name: str, parameters: Mapping[str, object] | None) -> type[Detector]:
    return find_plugin(name, Detector, parameters)  # type: ignore[type-abstract]


def start_detector(config: AgentConfig) -> Detector | None:
    if config.detector is None:
        return None
    found = find_detector(config.detector, config.detector_parameters)
    stream = f"{config.seed}/detector"
    return start_plugin(found, config.detector_parameters, config.bus, config.neighbours, stream)


def rejected_by(detector: Detector, time: float, values: Mapping[Channel, float]) -> set[Channel]:
    measured = {channel: value for channel, value in values.items() if channel.quantity in SUSPECT_OF}
    with blamed(detector, "suspects"):
        named = list(detector.suspects(time, dict(measured)) or ())
        if strangers := [each for each in named if each not in measured]:
            raise ValueError(f"{strangers[0]!r} is not one of the keys of the readings")
    return {channel for channel in measured if channel in named}
