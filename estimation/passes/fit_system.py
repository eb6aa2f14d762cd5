"""The rows of a zone's fit, which are its readings and its expectations. `fitting` has the equations."""

import numpy as np

from voltswarm.estimation.passes.elimination.interior import Pivots
from voltswarm.estimation.passes.equations import Equations
from voltswarm.estimation.passes.fit_layout import FitShape, fit_layout_of
from voltswarm.estimation.passes.meter import TERMS_OF_A_CHANNEL, Meter
from voltswarm.estimation.passes.priors import Priors
from voltswarm.estimation.passes.shape import shape_of
from voltswarm.estimation.zones.zone import Zone

SETTING_RANGE = {
    "line": (0.1, 10.0),
    "regulator": (0.5, 2.0),
    "capacitor": (1e-9, 2.0),
    "source": (0.1, 3.0),
}
_MOST_TESTED_LINES = 6
_LIMITS = np.dtype([("lowest", float), ("highest", float), ("is_line", bool)], align=True)


class FitSystem:
    """It is the same for every sample. The channels' rows come first, and then those of the `priors`."""

    def __init__(self, zone: Zone, equations: Equations, meter: Meter) -> None:
        self.equations = equations
        self.meter = meter
        self.priors = priors = Priors(zone, meter.ports)
        self.channels = len(meter.channels)
        self.rows = self.channels + priors.rows
        self.first_setting_row = self.channels + priors.first_setting_row
        self.tested_lines = _tested_lines(zone)
        of_lines = [self.first_setting_row + line for line in self.tested_lines]
        tested = (*range(self.channels), *of_lines, self.channels + priors.level_row)
        shape = FitShape(shape_of(zone), len(zone.ports), len(zone.parameters), self.rows, tested)
        self.layout = layout = fit_layout_of(shape)
        self.reading_columns = meter.columns(layout.slots, layout.powers, layout.settings)
        self.limits = np.array(
            [(*SETTING_RANGE[each.kind], each.kind == "line") for each in zone.parameters], _LIMITS
        )
        self.pivots = self._pivots(zone)
        of_rows = TERMS_OF_A_CHANNEL * self.channels + priors.most_terms
        self.most_terms = equations.linear_terms + equations.cause_terms + of_rows + len(layout.given_places)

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
