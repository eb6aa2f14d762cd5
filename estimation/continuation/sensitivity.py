"""How far a sample's loads and settings are from an earlier one's, each weighted by how it moves the nose."""

from typing import NamedTuple

from voltswarm.estimation.zones.orders import LinearChange
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.compiled import compiled_sum


class Sensitivity(NamedTuple):
    """One zone's part of an earlier sample's gradient, and its products with that sample's own causes."""

    gradient: Floats
    of_loads: float
    of_settings: float

    def change_to(self, power: Complexes, settings: Floats, fixed: Complexes | None = None) -> LinearChange:
        of_loads, of_settings = _causes(self.gradient, power, settings, fixed)
        return LinearChange(self.of_loads, of_loads, of_settings - self.of_settings)


def sensitivity_at(
    gradient: Floats,
    power: Complexes,
    settings: Floats,
    multiple: float = 1.0,
    fixed: Complexes | None = None,
) -> Sensitivity:
    """Later loads are held against this `multiple` of the `power`."""
    kept = gradient.copy()
    kept[: 2 * len(power)] /= multiple
    of_loads, of_settings = _causes(kept, power, settings, fixed)
    return Sensitivity(kept, multiple * of_loads, of_settings)


def _causes(
    gradient: Floats, power: Complexes, settings: Floats, fixed: Complexes | None
) -> tuple[float, float]:
    """Powers that stay `fixed` along the curve count as settings."""
    of_loads, of_settings = products(gradient, power, settings)
    if fixed is not None:
        of_settings += products(gradient, fixed, settings)[0]
    return of_loads, of_settings


def added(first: LinearChange, second: LinearChange) -> LinearChange:
    return LinearChange(
        earlier_loads=first.earlier_loads + second.earlier_loads,
        present_loads=first.present_loads + second.present_loads,
        settings=first.settings + second.settings,
    )


@compiled_sum
def products(gradient: Floats, power: Complexes, settings: Floats) -> tuple[float, float]:
    """Of a gradient with the ports' powers, and with the settings."""
    of_loads = 0.0
    for port in range(len(power)):
        of_loads += gradient[2 * port] * power[port].real + gradient[2 * port + 1] * power[port].imag
    of_settings = 0.0
    for k in range(len(settings) - 1):
        of_settings += gradient[2 * len(power) + k] * settings[k]
    return of_loads, of_settings
