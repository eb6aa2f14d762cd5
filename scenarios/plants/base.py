"""What a plant is: the simulated feeder, stepped through time.

Only the plant knows the truth. Its sensors turn that into readings for the monitors, and the record keeps
it for scoring. No monitor sees it in any other way.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from voltswarm.broker import messages
from voltswarm.broker.messages import Reading
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.breach import Breach
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.plants.allocation import Allocation
from voltswarm.scenarios.plants.foresight import Foreseen


class Given(NamedTuple):
    """What the flexible devices do in one sample."""

    most: Mapping[str, float]  # per unit, that each could give; a load has it only while it is curtailed
    columns: Mapping[str, float]  # of the timeline


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The feeder at one sample. A kind of plant adds the state that its sensors read."""

    sample: int
    time: float
    solvable: bool | None  # None where the power flow could not tell
    load_mw: float
    pv_mw: float
    loading: float | None
    magnitudes: Floats | None = None  # of each bus's voltage, per unit; NaN where it is dark
    phase_magnitudes: Floats | None = None  # the same by bus and phase, on a three-phase feeder
    flawless: bool = False  # asks `read` for the true values, with no noise and no fault
    controls: Floats | None = None  # the setting of each regulator and capacitor
    vsi: float | None = None
    vsia: float | None = None
    breach: Breach | None = None  # the worst operating limit that the state breaks
    dark_buses: int = 0  # that switching has cut off
    unserved_mw: float = 0.0  # what they would have drawn
    outputs: Mapping[str, complex] = field(default_factory=dict)  # per unit, of the devices that are fed
    own_load: Complexes | None = None  # by port of the whole grid: what its loads draw before any relief
    relief: Given | None = None
    foreseen: Foreseen = Foreseen()  # noqa: RUF009 - it cannot change

    def columns(self) -> dict[str, Any]:
        """This sample's part of the timeline."""
        return {
            "solvable": None if self.solvable is None else int(self.solvable),
            "vsi_true": self.vsi,
            "vsia_true": self.vsia,
            "loading_true": self.loading,
            "load_mw": self.load_mw,
            "pv_mw": self.pv_mw,
            "vmin_pu": None if self.magnitudes is None else float(np.nanmin(self.magnitudes)),
            "dark_buses": self.dark_buses,
            "unserved_mw": self.unserved_mw,
            "contingency_loading_true": self.foreseen.contingency_loading,
            "headroom_kw_true": self.foreseen.headroom_kw,
            **self._limits_columns(),
            **(self.relief.columns if self.relief else {}),
        }

    def _limits_columns(self) -> dict[str, Any]:
        if self.solvable is None:
            limits = None
        elif not self.solvable:
            limits = "undervoltage"
        else:
            limits = self.breach.kind if self.breach else "ok"
        named = self.breach if self.breach and self.breach.kind == limits else None
        return {
            "limits_true": limits,
            "limits_true_bus": named.bus if named else None,
            "limits_true_value": named.value if named else None,
            "limits_true_phase": named.phase if named else None,
        }


_Truth = TypeVar("_Truth", bound=Truth)


class Plant(ABC, Generic[_Truth]):
    """Building one reads the scenario's files, so that bad ones are refused before a run starts.

    Attributes:
        env: The run's one SimPy clock. Whatever else takes part in the run is put on it too.
        clock: The time of day at time 0, in seconds.
        notes: What the user should know about the inputs. A run may add to them.
    """

    def __init__(self, drive: Drive) -> None:
        self.drive = drive
        self.env = drive.env
        self.clock = drive.clock
        self.notes = drive.notes

    @abstractmethod
    def step(self, time: float, commands: Sequence[Command] = ()) -> _Truth:
        """Solve the sample at this time, obeying the commands for that sample alone.

        The clock is run up to `time` if it is not there yet. Time only goes forward.
        """

    @abstractmethod
    def read(self, truth: _Truth, buses: Sequence[int] | None = None) -> list[Reading]:
        """What the sensors report at that sample, with their noise and faults; by default at every bus."""

    def receive(self, command: messages.Command, now: float) -> None:
        """Hand an agent's command to its device, which obeys it from the next sample."""

    def samples(self, first: int = 0) -> Iterator[_Truth]:
        """Step to each sample in turn, from `first`, with no commands."""
        return map(self.step, self.drive.times(first))


class DrivenPlant(Plant[_Truth]):
    """One that solves its drive's moments itself, where others wrap such a plant."""

    def __init__(self, drive: Drive) -> None:
        super().__init__(drive)
        self._allocation = Allocation(self.notes)

    def step(self, time: float, commands: Sequence[Command] = ()) -> _Truth:
        return self.solve(self.moment(time, commands))

    def moment(self, time: float, commands: Sequence[Command]) -> Moment:
        """What is asked of the whole grid at this time."""
        moment = self.drive.at(time)._replace(commands=tuple(commands))
        if moment.measured is None:
            return moment
        return self._allocation.apply(moment, partial(self.head_flow, is_real=moment.is_as_measured))

    @abstractmethod
    def solve(self, moment: Moment) -> _Truth:
        """The truth of the part that is fed, from a moment of the whole grid."""

    @abstractmethod
    def head_flow(self, measured: Moment, *, is_real: bool) -> complex | None:
        """What the substation supplies to the unswitched feeder, per unit; None if there is no solution.

        `is_real` says that the scenario lays nothing on top of this moment.
        """
