"""The thorough passes of estimation/, worked out in one process, and the verdict that they earn."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from voltswarm.broker.messages import State, Suspect
from voltswarm.central.liveness import Values
from voltswarm.central.settings import Settings
from voltswarm.central.zones.checks import CircuitPoint
from voltswarm.central.zones.notices import ModelNotices
from voltswarm.estimation.passes.in_process import InProcess
from voltswarm.estimation.verdict import bounds_of, verdict_of
from voltswarm.estimation.zones.orders import Conclusion
from voltswarm.estimation.zones.partition import Partition
from voltswarm.estimation.zones.zone import Channel, Noise


class Outcome(NamedTuple):
    verdict: State
    conclusion: Conclusion
    point: CircuitPoint | None  # None where no state fits the readings
    suspects: tuple[Suspect, ...]


class Thorough:
    def __init__(self, partition: Partition, settings: Settings, notify: Callable[[str, str], None]) -> None:
        self._layout = partition.layout
        self._limits = settings.limits
        self._passes = InProcess(partition, Noise(*settings.allowed_noise), checks=settings.detection)
        self._notices = ModelNotices(notify)

    @property
    def channels(self) -> dict[str, list[Channel]]:
        """What each meter should read, by its bus."""
        return {solver.zone.bus: solver.channels for solver in self._passes.solvers}

    def judge(self, sample: int, values: Values, discards: int = 0) -> Outcome:
        """`discards` is how many meters have had readings taken out of `values` as wrong."""
        if not values:
            return Outcome(verdict="unknown", conclusion=Conclusion(), point=None, suspects=())
        conclusion = self._passes.solve(values)
        conclusion = replace(conclusion, discards=conclusion.discards + discards)
        self._notices.add(sample, conclusion)
        point = None
        if conclusion.whole:
            point = CircuitPoint(sample, self._layout, *self._passes.state(), conclusion.vsi)
        solvers = self._passes.solvers
        suspects = tuple(Suspect(each.zone.bus, quantity) for each in solvers for quantity in each.suspects())
        verdict = self._verdict(conclusion)
        return Outcome(verdict=verdict, conclusion=conclusion, point=point, suspects=suspects)

    def _verdict(self, conclusion: Conclusion) -> State:
        if conclusion.collapsed:
            return "critical"
        if not conclusion.whole:
            return "unknown"
        level = sum((conclusion.loading or 0.0) >= limit for limit in self._limits)
        return verdict_of(level, bounds_of(conclusion), self._limits, ahead=conclusion.ahead)
