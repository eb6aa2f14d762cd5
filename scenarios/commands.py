"""What a plant can be told to do."""

from typing import NamedTuple

from voltswarm.grid.model import BusId


class Command(NamedTuple):
    """Lower the net demand at a bus by a constant power, for one sample. Negative values raise it.

    Attributes:
        bus: One of the grid's own ids. A command to a dark bus does nothing.
        phase: On a three-phase feeder, a phase such as 2, or a port as a reading names it, such as "1-2".
            Without it, the bus's ports share the power equally.
    """

    bus: BusId
    kw: float = 0.0
    kvar: float = 0.0
    phase: int | str | None = None

    def per_unit(self, base_mva: float) -> complex:
        return complex(self.kw, self.kvar) / (1000 * base_mva)
