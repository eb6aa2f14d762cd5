"""How far our voltages are from pandapower's own."""

import numpy as np
import pandapower

from voltswarm.grid.powerflow import power_flow


def voltage_error(net, grid):
    """The largest difference of complex voltage, in per unit, over every bus that pandapower supplies."""
    pandapower.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-9, numba=False)
    theirs = net.res_bus.dropna(subset="vm_pu")
    ours = power_flow(grid).voltage[[grid.index(bus) for bus in theirs.index]]
    return np.abs(ours - theirs.vm_pu.to_numpy() * np.exp(1j * np.radians(theirs.va_degree.to_numpy()))).max()
