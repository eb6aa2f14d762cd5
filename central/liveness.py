"""Which of the feeder's readings have frozen, by the rule that the agents use."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TypeAlias

from voltswarm.broker.messages import Suspect
from voltswarm.central.settings import Settings
from voltswarm.estimation.liveness import Liveness
from voltswarm.estimation.zones.zone import LEAST_NOISE, SUSPECT_OF, Channel

Values: TypeAlias = Mapping[str, Mapping[Channel, float]]  # by the meter's bus


class FreezeWatch:
    """Unless it is `active`, it lets everything through."""

    def __init__(self, settings: Settings) -> None:
        noise = settings.allowed_noise
        self.active = settings.detection and noise != LEAST_NOISE
        self._meters: defaultdict[str, Liveness] = defaultdict(partial(Liveness, noise))
        self.repeated: dict[str, set[Channel]] = {}  # in the latest sample, by bus
        self.is_behind = False  # it has not seen the latest sample

    def skip(self) -> None:
        """Pass over a sample in which nothing has repeated."""
        self.repeated = {}
        self.is_behind = True

    def alive(self, sample: int, values: Values) -> Values:
        if not self.active:
            return values
        self.is_behind = False
        moved = {bus: self._meters[bus].alive(sample, read) for bus, read in values.items()}
        self.repeated = {bus: repeated for bus in values if (repeated := self._meters[bus].repeated)}
        return moved

    def with_frozen(self, suspects: Iterable[Suspect]) -> tuple[Suspect, ...]:
        """Add the sensors that have frozen. One that has repeated only once is left out but not blamed."""
        left_out = {each for bus, channels in self.repeated.items() for each in _sensors(bus, channels)}
        frozen = [each for bus in self.repeated for each in _sensors(bus, self._meters[bus].frozen)]
        return (*(suspect for suspect in suspects if suspect not in left_out), *frozen)


def _sensors(bus: str, channels: set[Channel]) -> list[Suspect]:
    quantities = sorted({SUSPECT_OF[channel.quantity] for channel in channels})
    return [Suspect(bus, quantity) for quantity in quantities]
