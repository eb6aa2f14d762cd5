"""The three centralised indices that Aolaritei, Bolognani and Dörfler compare VSIA with.

Each is a sufficient test: on the wrong side of its threshold it says nothing about the grid.

The paper does not state their definitions, and these were not checked against the originals' full text.
Bolognani and Zampieri's (arXiv 1403.5031) is from their code, `saveriob/approx-pf`. That of Simpson-Porco,
Dörfler and Bullo (Nature Communications 7, 2016) is from the reproduction `hongshen-
zhang/Voltage_collapse_in_complex_power_grids`. That of Wang, Cui and Wang (arXiv 1707.02675) is a third
party's summary, written as a ratio.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import NotApplicableError
from voltswarm.grid.model import Grid
from voltswarm.stability.brouwer.certificate import MOST_BUSES, LoadNetwork, load_network


def bolognani_index(grid: Grid, injection: Complexes) -> float:
    """1 − 4‖Z‖*‖s‖₂, with ‖Z‖* the largest 2-norm of a row. Above 0, a solution exists.

    Z is scaled by the no-load voltages, which covers taps, shunts and any substation voltage.
    """
    network = _network(grid)
    no_load = np.abs(network.no_load_voltage)
    rows = np.linalg.norm(np.abs(network.impedance) / no_load, axis=1) / no_load
    return float(1 - 4 * rows.max() * np.linalg.norm(injection[network.buses]))


def wang_index(grid: Grid, voltage: Complexes, injection: Complexes) -> float:
    """The least |Vᵢ| / Σⱼ|Zᵢⱼ Iⱼ| of a solved state. Above 1, the Jacobian is not singular."""
    network = _network(grid)
    magnitude = np.abs(voltage[network.buses])
    stress = (np.abs(network.impedance) @ (np.abs(injection[network.buses]) / magnitude) / magnitude).max()
    if stress == 0:
        raise NotApplicableError(f"{grid.name} carries no power, so Wang's index is infinite")
    return float(1 / stress)


def simpson_porco_index(grid: Grid, injection: Complexes) -> float:
    """‖Q_crit⁻¹ Q‖∞ with Q_crit = ¼[V*] B [V*]. Below 1, the decoupled reactive power flow has a solution.

    It ignores active power, so it guarantees nothing about the full power flow.
    """
    if grid.dc or not len(grid.pq):
        raise NotApplicableError(f"{grid.name} has no load bus with reactive power")
    rows = replace(grid, tap=np.abs(grid.tap).astype(complex)).admittance.imag[grid.pq]
    sources = np.concatenate([grid.slack, grid.pv])
    try:
        solve = splu(rows[:, grid.pq].tocsc()).solve
    except RuntimeError:
        raise NotApplicableError(f"{grid.name} has buses that no reactance joins to a source") from None
    no_load = solve(-(rows[:, sources] @ np.abs(grid.setpoint[sources])))
    if not no_load.min() > 0:
        raise NotApplicableError(f"{grid.name} has no positive no-load voltages in the decoupled model")
    return float(np.abs(4 * solve(injection.imag[grid.pq] / no_load) / no_load).max())


def _network(grid: Grid) -> LoadNetwork:
    if len(grid.pv) or not len(grid.pq):
        raise NotApplicableError("defined only for load buses with no voltage-controlled (PV) bus among them")
    if grid.size > MOST_BUSES:
        raise NotApplicableError(f"the dense impedance matrix is limited to {MOST_BUSES:,} buses")
    return load_network(grid)
