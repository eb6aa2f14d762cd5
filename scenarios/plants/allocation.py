"""Load allocation: the customers' load at which the flow at the feeder's head is the measured one.

The head's flow is the load, plus losses, less generation and capacitors. So it follows the load nearly one
for one. That is the first slope of Broyden's method, which then learns what the losses add.
"""

from collections.abc import Callable

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.scenarios.drive import Measured, Moment

_TOLERANCE = 1e-5  # of the grid's own load
_NOTICEABLE = 1e-2
_MOST_TRIALS = 30
UNMATCHED = (
    "In some samples no load gives the profile's flow at the feeder's head to within 1%. Check the profile's "
    "sign and unit, and the grid's capacitors and generation."
)


class Allocation:
    """`notes` gains a line if the flow cannot be matched."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._gap: Floats | None = None  # from the load to the head's flow, in the last sample

    def apply(self, moment: Moment, head_flow: Callable[[Moment], complex | None]) -> Moment:
        """The moment with its load allocated. `head_flow` solves a moment, and is None in collapse."""
        measured = moment.measured
        assert measured is not None
        pattern = measured.moment.own_load.sum()
        own = np.array([pattern.real, pattern.imag])[: len(measured.flow)]

        def scaled(each: Moment, load: Floats) -> Moment:
            return each._replace(own_load=_times(each.own_load, load / own))

        def mismatch(load: Floats) -> Floats | None:
            flow = head_flow(scaled(measured.moment, load))
            return None if flow is None else np.array([flow.real, flow.imag])[: len(load)] - measured.flow

        return scaled(moment, self._search(measured, own, mismatch))

    def _search(self, measured: Measured, own: Floats, mismatch: Callable[[Floats], Floats | None]) -> Floats:
        """The total load: active, and reactive too if that is measured."""
        size = abs(own[0])
        carried = np.zeros_like(own)  # the last load that had a solution
        error = None
        slope = np.eye(len(own))
        load = measured.first_guess if self._gap is None else measured.flow - self._gap
        collapsed = False
        for _ in range(_MOST_TRIALS):
            load = np.append(max(load[0], 0), load[1:])
            found = mismatch(load)
            if found is None:
                collapsed = True
                load = (load + carried) / 2
                continue
            step = load - carried
            if error is not None and np.linalg.norm(found) < np.linalg.norm(error):
                slope += np.outer(found - error - slope @ step, step) / (step @ step or 1)
            elif error is not None:
                slope = 2 * np.eye(len(own))  # a control has moved, or the nose is near: go gently
            carried, error = load, found
            if np.linalg.norm(error) < _TOLERANCE * size:
                break
            load = carried - np.linalg.lstsq(slope, error, rcond=None)[0]
        if error is not None and np.linalg.norm(error) < _NOTICEABLE * size:
            self._gap = measured.flow - carried
            return carried
        if UNMATCHED not in self._notes:
            self._notes.append(UNMATCHED)
        if error is None:
            return np.array(measured.flow)
        # A flow that the feeder cannot take in must show as collapse, and not as the most that it carries.
        return carried - error if collapsed else carried


def _times(load: Complexes, factors: Floats) -> Complexes:
    """With one factor for active and reactive power, or with one for each."""
    return load.real * factors[0] + 1j * load.imag * factors[-1]
