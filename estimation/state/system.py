"""All that stays the same from sample to sample in a zone's state estimation."""

from typing import NamedTuple

import numpy as np

from voltswarm.estimation.network.equations import Equations
from voltswarm.estimation.network.shape import shape_of
from voltswarm.estimation.schur.choice import Elimination
from voltswarm.estimation.schur.interior import Pivots
from voltswarm.estimation.schur.terms import Places, Records
from voltswarm.estimation.state.layout import EstimationShape, layout_of
from voltswarm.estimation.state.meter import TERMS_OF_A_CHANNEL, Meter
from voltswarm.estimation.state.priors import Priors
from voltswarm.estimation.state.readings import Sensors
from voltswarm.estimation.zones.zone import Noise, Zone
from voltswarm.grid.arrays import Indices

SETTING_RANGE = {
    "line": (0.1, 10.0),
    "regulator": (0.5, 2.0),
    "capacitor": (1e-9, 2.0),
    "source": (0.1, 3.0),
}
_MOST_TESTED_LINES = 6
_LIMITS = np.dtype([("lowest", float), ("highest", float), ("is_line", bool)], align=True)


class Model(NamedTuple):
    """What the kernel that writes the system down needs to know."""

    entries: Records
    ports: Indices
    probes: Records
    loads: Records  # the expectations
    settings: Records
    places_below: Places
    equation_rows: Indices
    slot_columns: Indices
    reading_columns: Indices
    first_power: int  # this and the rest are columns
    level: int
    side: int


class EstimationSystem:
    """The rows of the meter's channels come first, and then those of the priors."""

    def __init__(self, zone: Zone, equations: Equations, noise: Noise) -> None:
        self.equations = equations
        self.meter = meter = Meter(zone)
        self.sensors = Sensors(zone, meter, noise)
        priors = Priors(zone, meter.ports)
        self.group_of = priors.group_of
        self.channels = len(meter.channels)
        self.rows = self.channels + priors.rows
        self.first_setting_row = self.channels + priors.first_setting_row
        self.tested_lines = _tested_lines(zone)
        of_lines = [self.first_setting_row + line for line in self.tested_lines]
        tested = (*range(self.channels), *of_lines, self.channels + priors.level_row)
        shape = EstimationShape(shape_of(zone), len(zone.ports), len(zone.parameters), self.rows, tested)
        self.layout = layout = layout_of(shape)
        self.limits = np.array(
            [(*SETTING_RANGE[each.kind], each.kind == "line") for each in zone.parameters], _LIMITS
        )
        self.model = Model(
            entries=equations.entries,
            ports=equations.ports,
            probes=meter.probes,
            loads=priors.loads,
            settings=priors.settings,
            places_below=layout.places_below,
            equation_rows=layout.multipliers,
            slot_columns=layout.slots,
            reading_columns=meter.columns(layout.slots, layout.powers, layout.settings),
            first_power=layout.powers,
            level=layout.level,
            side=layout.size,
        )
        pivots = self._pivots(zone)
        self.elimination = Elimination(
            layout.own, layout.size + 1, pivots, symmetric=True, wanted=layout.wanted
        )
        of_rows = TERMS_OF_A_CHANNEL * self.channels + priors.most_terms + self.rows
        self.most_terms = equations.linear_terms + equations.cause_terms + of_rows + len(layout.places_below)

    def _pivots(self, zone: Zone) -> Pivots | None:
        """What no reading touches and no test judges.

        A port's power and a line's factor go with their expectations. Then each node's equation gives its
        voltage, and the row of its voltage gives its multiplier.
        """
        nodes = self.equations.interior
        if not len(nodes):
            return None
        layout = self.layout
        first_prior = self.channels
        pivots = []
        for port in sorted(set(range(len(zone.ports))) - set(self.meter.ports)):
            expectations = (first_prior + port, first_prior + len(zone.ports) + port)
            power = (layout.powers + 2 * port, layout.powers + 2 * port + 1)
            pivots += [(expectations, expectations), (power, power)]
        for k, parameter in enumerate(zone.parameters):
            if parameter.kind == "line" and k not in self.tested_lines:
                line = (layout.settings + k, self.first_setting_row + k)
                pivots.append((line, line))
        for node in nodes.tolist():
            voltage = (layout.slots[node], layout.slots[node] + 1)
            equation = (layout.multipliers[node], layout.multipliers[node] + 1)
            pivots += [(equation, voltage), (voltage, equation)]
        table = np.array(pivots, np.intp)
        return Pivots(rows=table[:, 0], columns=table[:, 1])


def _tested_lines(zone: Zone) -> list[int]:
    """Only the line into the metered bus has a voltage at each end to be judged by."""
    feeding = [k for k, each in enumerate(zone.parameters) if each.kind == "line" and each.bus == zone.bus]
    return feeding[:_MOST_TESTED_LINES]
