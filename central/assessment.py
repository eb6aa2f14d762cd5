"""What the coordinator needs from a model of the feeder. Each kind of feeder has one `Assessor`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar

from voltswarm.broker.messages import State, Suspect
from voltswarm.central.samples import Arrivals, SampleBook
from voltswarm.grid.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Assessment:
    """What a model makes of one snapshot. Arrays go by bus position."""

    verdict: State
    voltage: Floats  # one magnitude for each bus, in its own per unit
    unobservable: Mask  # the buses whose demand or voltage the readings leave open
    columns: Mapping[str, float | None]  # those of the assessor's columns that were worked out
    suspects: tuple[Suspect, ...] = ()
    phases: Floats | None = None  # the magnitudes by bus and phase, on a three-phase feeder


class AnySnapshot(Protocol):
    """All that the coordinator itself reads of a snapshot. The rest is for the assessor."""

    @property
    def arrivals(self) -> Arrivals: ...


SnapshotT = TypeVar("SnapshotT", bound=AnySnapshot)


class Assessor(Protocol[SnapshotT]):
    """Lays out the readings of one kind of feeder, and judges them."""

    @property
    def collector(self) -> SampleBook[SnapshotT]:
        """Where the coordinator files messages."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Every timeline column that an assessment may fill, in order."""

    def assess(self, sample: int, snapshot: SnapshotT) -> Assessment:
        """Judge a snapshot from `collector`. Samples come in rising order."""
