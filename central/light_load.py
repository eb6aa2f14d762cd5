"""A quick proof that a Brouwer certificate covers a whole cloud, without building the certificate.

The certificate inverts the Jacobian, which takes half a second on 1,000 buses. But that Jacobian is the
identity plus a matrix of norm κ = ‖Z [S*]‖, so while κ < 1 the norm of its inverse is at most μ = 1/(1 − κ).
Let δ = ‖Z [d]‖, where d bounds each bus's move in the cloud. In the terms of
stability/brouwer/certificate.py, every scenario then has

    a ≤ μδ,    b ≤ 2μδ,    c ≤ μ(κ + δ).

If these bounds pass the certificate's test, so does each scenario. They do while the load is light, which on
most feeders is most of the time. If they fail, that says nothing, and the cloud must be screened.
"""

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.memo import once_each
from voltswarm.stability.brouwer.certificate import Impedances

_CLEARANCE = 1e-6  # from the edge of the test, so that rounding never decides


def is_all_certified(network: Impedances, voltage: Complexes, injection: Complexes, moves: Floats) -> bool:
    """Whether the certificate around a state is sure to cover all injections within `moves` of its own.

    The state need not be an exact solution.
    """
    voltage = voltage[network.buses]
    injection = injection[network.buses]
    kappa = _scaled_norm(network, voltage, np.abs(injection))
    delta = _scaled_norm(network, voltage, moves[network.buses])
    if not kappa < 1:
        return False

    mu = 1 / (1 - kappa)
    implied = network.no_load_voltage + network.impedance @ (injection / voltage).conj()
    mismatch = float(np.abs(implied / voltage - 1).max())
    a = mu * (delta + mismatch)
    b = mu * (2 * delta + mismatch)
    c = mu * (kappa + delta)
    return bool(b + 2 * np.sqrt(a * c) < 1 - _CLEARANCE)


def _scaled_norm(network: Impedances, voltage: Complexes, powers: Floats) -> float:
    """‖Z [powers]‖, where Z is the impedance matrix over the voltages of its row and its column."""
    magnitude = np.abs(voltage)
    return float((_abs_impedance(network) @ (powers / magnitude) / magnitude).max())


@once_each
def _abs_impedance(network: Impedances) -> Floats:
    return np.abs(network.impedance)
