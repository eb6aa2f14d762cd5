"""The voltage stability index of Aolaritei, Bolognani and Dörfler, and its local approximation.

Everything is in the feeder's referred quantities, and means run over all lines of all substations.
A PV bus counts as a fixed injection at its present output.

The exact index goes line by line towards the substation. With a prime for the derivative by the sending end's
squared voltage v, and a and b the sums of p' and q' of the lines beyond, each solves

    [ 1    0    −r        −a] [p']   [ 0]
    [ 0    1    −x        −b] [q'] = [ 0]
    [−2p  −2q    v         0] [ℓ']   [−ℓ]
    [ 2r   2x  −(r² + x²)  1] [v']   [ 1]

and adds the logarithm of that determinant. A shunt g + jβ at the far bus adds g to a, and −β to b.
"""

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.feeder import Feeder, LineFlows, feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.powerflow import power_flow


def terms(feeder: Feeder, flows: LineFlows) -> Floats:
    """The term d of the line into each bus: the diagonal of the reduced Jacobian. It is 1 at a substation."""
    feeder.grid.require_balanced("an index from lines' flows")
    impedance, upstream = feeder.impedance.conj(), feeder.path[feeder.parent]
    d = flows.v - 2 * (impedance * flows.s).real - 2 * flows.l * (impedance * upstream).real
    return np.where(feeder.parent < 0, 1.0, d)


def vsia(feeder: Feeder, flows: LineFlows, lines: Mask | None = None) -> float | None:
    """The mean of ln d over all lines, or those into the marked buses; None if some d is not positive."""
    return _mean_log(terms(feeder, flows)[feeder.lines if lines is None else lines])


def vsi(feeder: Feeder, flows: LineFlows) -> float | None:
    """ln det(reduced Jacobian) per line, in one pass from the leaves; None at or past a fold."""
    feeder.grid.require_balanced("an index from lines' flows")
    pivots = _pivots(feeder.lines, feeder.parent, feeder.impedance, feeder.shunt, flows.v, flows.s, flows.l)
    return _mean_log(pivots[feeder.lines])


def calibrate_threshold(
    grid: Grid, loading: float = 0.8, *, reactive_limits: bool = False, lines: Mask | None = None
) -> float:
    """The VSIA when the grid's own loads are scaled to this share of their nose.

    A regulating generator can carry a feeder past where VSIA has a value. A lower load then stands in.
    """
    if not 0 < loading < 1:
        raise InputError(f"the loading for a VSIA threshold must lie between 0 and 1, not {loading}")
    feeder = feeder_of(grid)
    nose = find_nose(grid, reactive_limits=reactive_limits)
    if nose is None:
        raise NotApplicableError(f"{grid.name}: no multiple of its loads collapses, so set a VSIA threshold")
    for share in loading * np.linspace(1, 0.1, 19 if len(grid.pv) else 1):
        flow = power_flow(grid, grid.scaled(share * nose.step).injection, reactive_limits=reactive_limits)
        if not flow.solved:
            raise SolverError(
                f"{grid.name}: no power flow at {share:.0%} of the nose, so set a VSIA threshold"
            )
        if (threshold := vsia(feeder, feeder.flows(flow.voltage, flow.injection), lines)) is not None:
            return threshold
    raise NotApplicableError(
        f"{grid.name}: VSIA has no value at {loading:.0%} of the nose, so set a threshold"
    )


def _mean_log(values: Floats) -> float | None:
    return float(np.log(values).mean()) if len(values) and values.min() > 0 else None


@compiled
def _pivots(
    lines: Indices,
    parent: Indices,
    impedance: Complexes,
    shunt: Complexes,
    v: Floats,
    s: Complexes,
    l: Floats,
) -> Floats:
    """det K of each line, with its 4×4 system solved by substitution."""
    pivots = np.empty(len(parent))
    response = np.empty(len(parent), np.complex128)  # a + jb: the power a bus draws for a unit rise in its v
    for bus in range(len(parent)):
        response[bus] = shunt[bus].conjugate()
    for bus in lines[::-1]:
        z, drawn = impedance[bus], response[bus]
        z_squared = z.real**2 + z.imag**2
        stiffness = 1 + 2 * (z.conjugate() * drawn).real
        coupling = 2 * (s[bus].conjugate() * drawn).real
        alone = v[bus] - 2 * (z.conjugate() * s[bus]).real
        pivots[bus] = stiffness * alone + z_squared * coupling
        dl = (coupling - stiffness * l[bus]) / pivots[bus]
        dv = (alone + z_squared * l[bus]) / pivots[bus]
        response[parent[bus]] += z * dl + drawn * dv
    return pivots
