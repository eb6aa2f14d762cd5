"""What the agent's runtime asks of a monitor.

A monitor is the part of an agent that knows electricity. It checks the bus's readings, supplies the VSIA
terms for consensus, and works out the loading with the monitors of the neighbouring buses. It sends through
the agent's `Links`, which repeat a message until it arrives. The runtime owns the clock, and tells the
monitor when a sample begins and when to stop waiting.
"""

from collections.abc import Mapping
from typing import Protocol

from msgspec import Struct

from voltswarm.broker.messages import Body, Suspect, Totals
from voltswarm.estimation.verdict import Bounds
from voltswarm.estimation.zones.orders import Advice, Ahead, Cause
from voltswarm.estimation.zones.zone import Action, Channel


class Outlook(Struct, frozen=True, gc=False):
    """What a monitor holds for the present sample. The defaults are those of one that holds nothing."""

    voltage: float | None = None  # at this bus, after the checks
    suspects: tuple[Suspect, ...] = ()
    loading: float | None = None
    bounds: Bounds | None = None  # None unless the loading rests on sound readings
    collapsed: bool = False  # the feeder is dark, or beyond its nose
    whole: bool = False  # no part of the feeder is missing; otherwise `loading` is a lower estimate
    outranks_vsia: bool = False  # the feeder can work on where a VSIA term has lost its logarithm
    vsi: float | None = None
    weakest: str | None = None
    weakest_phase: str | None = None
    line_factor: float | None = None  # the lines' impedances over the model's, if that was fitted
    ahead: Ahead | None = None  # None if no contingency would change anything
    headroom: float | None = None  # per unit
    is_relieved: bool = False  # some relief is on
    awaits_advice: bool = False
    advice: Advice | None = None
    actions: tuple[Action, ...] = ()  # the part of the advice that is this agent's to give
    late_sample: int | None = None  # the earlier one that all this is of, if its passes ended late
    failure: Cause = "silence"  # why there are no bounds, or they are not of the whole


class Monitor(Protocol):
    @property
    def finished(self) -> bool:
        """Whether this sample's result is in."""

    def begin(self, sample: int, values: Mapping[Channel, float], fresh: bool, now: float) -> None:
        """Start on a sample, with those of its readings that are alive.

        Unless `fresh`, it has begun before, and these are further readings for it.
        """

    def receive(self, sender: str, body: Body, now: float) -> bool:
        """Take in a neighbour's message. Returns whether `advance` may now get further."""

    def awaited(self) -> list[str]:
        """The live neighbours whose messages hold this sample up."""

    def advance(self, patient: bool, now: float) -> Totals | None:
        """Do all that can be done. Returns the bus's VSIA terms whenever it has worked them out anew.

        While `patient`, the monitor waits for the neighbours that are `awaited`.
        """

    def outlook(self) -> Outlook: ...
