"""Where each unknown and each row of a zone's fit is. `fitting` has the equations."""

import numpy as np

from voltswarm.grid.arrays import Indices
from voltswarm.grid.zones.zone import Zone
from voltswarm.stability.passes.elimination.base import Wanted, wanted_at
from voltswarm.stability.passes.elimination.interior import Pivots
from voltswarm.stability.passes.equations import Equations, slot_places
from voltswarm.stability.passes.meter import TERMS_OF_A_CHANNEL, Meter
from voltswarm.stability.passes.packing import packed_length, triangle
from voltswarm.stability.passes.priors import USUAL_COMMON, Priors
from voltswarm.stability.passes.terms import both_parts

SETTING_RANGE = {
    "line": (0.1, 10.0),
    "regulator": (0.5, 2.0),
    "capacitor": (1e-9, 2.0),
    "source": (0.1, 3.0),
}
_MOST_TESTED_LINES = 6
_LIMITS = np.dtype([("lowest", float), ("highest", float), ("is_line", bool)], align=True)


class FitSystem:
    """It is the same for every sample.

    The zone's own unknowns are in the order that leaves the most zeros in the factors: residuals,
    multipliers, powers, settings, the level and the slots. `residuals`, `powers` and `settings` are where
    those begin. The right side is the column `size`.
    """

    def __init__(self, zone: Zone, equations: Equations, meter: Meter) -> None:
        self.equations = equations
        self.meter = meter
        self.priors = priors = Priors(zone, meter.ports)
        self.channels = len(meter.channels)
        self.rows = self.channels + priors.rows
        self.first_setting_row = self.channels + priors.first_setting_row
        self.residuals = 0
        self.powers = self.rows + 2 * equations.own
        self.settings = self.powers + 2 * len(zone.ports)
        self.level = self.settings + len(zone.parameters)
        self.own = self.level + 1 + 2 * equations.own
        self.size = self.own + 4 * equations.top + len(USUAL_COMMON)
        self.slots = slot_places(self.level + 1, equations.own, self.own, equations.top)
        self.multipliers = slot_places(self.rows, equations.own, self.own + 2 * equations.top, equations.top)
        self.reading_columns = meter.columns(self.slots, self.powers, self.settings)
        self.limits = np.array(
            [(*SETTING_RANGE[each.kind], each.kind == "line") for each in zone.parameters], _LIMITS
        )

        self.children = [self._top_of(child.columns, child.rows) for child in zone.children]
        self.tested_lines = _tested_lines(zone)
        expectations = [*(priors.first_setting_row + k for k in self.tested_lines), priors.level_row]
        self.tested = np.array(
            [*range(self.channels), *(self.channels + row for row in expectations)], np.intp
        )
        self.tested_places = self.residuals + self.tested
        self.top = self.size - self.own
        self.wanted = self._wanted_of_inverse()
        self.pivots = self._pivots(zone)

        of_rows = TERMS_OF_A_CHANNEL * self.channels + priors.most_terms
        of_children = sum(packed_length(len(places)) for places in self.children)
        self.most_terms = equations.linear_terms + equations.cause_terms + of_rows + self.rows + of_children

    def _top_of(self, columns: list[int], rows: list[int]) -> Indices:
        common = np.arange(self.size - len(USUAL_COMMON), self.size)
        return np.concatenate([both_parts(self.slots[columns]), both_parts(self.multipliers[rows]), common])

    def _wanted_of_inverse(self) -> Wanted:
        """All among the tested rows, and then the upper triangle at each child's top."""
        tested = self.tested_places
        rows = [tested.repeat(len(tested))]
        columns = [np.tile(tested, len(tested))]
        for places in self.children:
            upper, later = triangle(len(places))
            rows.append(places[upper])
            columns.append(places[later])
        return wanted_at(np.concatenate(rows), np.concatenate(columns))

    def packings(self) -> list[Indices]:
        """Where each child's numbers are, in the wanted entries of the inverse followed by the step."""
        wanted = len(self.wanted.rows)
        packings = []
        start = len(self.tested) ** 2
        for places in self.children:
            end = start + len(triangle(len(places))[0])
            packings.append(np.concatenate([np.arange(start, end), wanted + places]))
            start = end
        return packings

    def _pivots(self, zone: Zone) -> Pivots | None:
        """What no reading touches and no test judges.

        A port's power and a line's factor go with their expectations. Then each node's equation gives its
        voltage, and the row of its voltage gives its multiplier.
        """
        nodes = self.equations.interior
        if not len(nodes):
            return None
        first_prior = self.residuals + self.channels
        pivots = []
        for port in sorted(set(range(len(zone.ports))) - set(self.meter.ports)):
            expectations = (first_prior + port, first_prior + len(zone.ports) + port)
            power = (self.powers + 2 * port, self.powers + 2 * port + 1)
            pivots += [(expectations, expectations), (power, power)]
        for k, parameter in enumerate(zone.parameters):
            if parameter.kind == "line" and k not in self.tested_lines:
                line = (self.settings + k, self.residuals + self.first_setting_row + k)
                pivots.append((line, line))
        for node in nodes.tolist():
            voltage = (self.slots[node], self.slots[node] + 1)
            equation = (self.multipliers[node], self.multipliers[node] + 1)
            pivots += [(equation, voltage), (voltage, equation)]
        table = np.array(pivots, np.intp)
        return Pivots(rows=table[:, 0], columns=table[:, 1])


def _tested_lines(zone: Zone) -> list[int]:
    """Only the line into the metered bus has a voltage at each end to be judged by."""
    feeding = [k for k, each in enumerate(zone.parameters) if each.kind == "line" and each.bus == zone.bus]
    return feeding[:_MOST_TESTED_LINES]
