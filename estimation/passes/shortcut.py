"""Tracing from a landmark, in place of all the way from the fitted state.

The steps that are left out are there to find an earlier fold. They may be left out only because the
landmark's own curve was followed in full and was plain, and because the present curve passes so close to
the landmark that the two must be alike. At the least doubt the shortcut is given up for the full way.
"""

from math import exp

from voltswarm.estimation.passes.stepping import Point, Stepper
from voltswarm.estimation.verdict import LIGHTEST_LOADING
from voltswarm.estimation.zones.orders import Trace, Traced, Weigh

_LEAST_MULTIPLE = 1.15  # nearer to the nose, the full way is as short
_MOST_OFFSET = 0.02  # of the multiple that was foreseen at the landmark
_MOST_DRIFT = 0.01  # of any port's voltage, beyond the length of the step
_FURTHEST = 0.05  # from the nose


class Shortcut(Stepper):
    """Begin with `first_order`."""

    def __init__(self, multiple: float) -> None:
        super().__init__(multiple)
        self.first_order = Trace(to_landmark=True, change=multiple - 1)
        self.is_lost = True  # until it has a nose

    def weighing(self) -> Weigh:
        return Weigh(keep_landmark=True)

    def _set_out(self, point: Point, digest: Traced) -> Trace | None:
        if digest.unstable or abs(point.offset) > _MOST_OFFSET * point.multiple:
            return None
        if not 0 < point.rough_way_to_nose < _FURTHEST:
            return None
        self._trusted.append(point)
        return self._step(point, point.rough_way_to_nose)

    def _go_on(self, point: Point, digest: Traced) -> Trace | None:
        origin = self._trusted[-1]
        distance = origin.step * origin.slope * digest.speed
        if digest.moved > distance + _MOST_DRIFT:
            return None
        order = super()._go_on(point, digest)
        if not self.is_plain:
            return None
        self.is_lost = self.nose is None
        return order


def shortcut_for(first: Traced) -> Shortcut | None:
    """Given the digest of the fitted state."""
    strain = first.strain
    if strain is None or strain.present == 0 or abs(strain.of_settings) >= abs(strain.at_landmark):
        return None
    multiple = strain.at_landmark / strain.present * exp(-strain.of_settings / strain.at_landmark)
    return Shortcut(multiple) if _LEAST_MULTIPLE < multiple < 1 / LIGHTEST_LOADING else None
