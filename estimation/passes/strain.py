"""How far a sample's loads and settings are from an earlier one's, each weighted by how it moves the nose."""

from voltswarm.estimation.passes.equations import Equations, State
from voltswarm.estimation.passes.vectors import dot
from voltswarm.estimation.zones.orders import Strain
from voltswarm.grid.arrays import Floats
from voltswarm.grid.compiled.programs import program


class StrainGauge:
    """One zone's part. `fitted` holds each sample's powers and settings."""

    def __init__(self, equations: Equations, fitted: State) -> None:
        self.gradient = gradient = equations.new_gradient()
        powers = 2 * len(fitted.power)
        self._by_power = gradient[:powers]
        self._weigh = program(
            dot.bound(gradient, fitted.power.view(float), 0, powers),
            dot.bound(gradient[powers:], fitted.settings, 0, len(gradient) - powers),
        )
        self._of_earlier_powers = 0.0
        self._of_earlier_settings = 0.0

    def set(self, gradient: Floats, multiple: float = 1.0) -> None:
        """To the present sample. Later powers are held against this `multiple` of its own."""
        self.gradient[:] = gradient
        self._of_earlier_powers, self._of_earlier_settings = self._weigh()
        self._by_power /= multiple

    def read(self) -> Strain:
        of_powers, of_settings = self._weigh()
        return Strain(self._of_earlier_powers, of_powers, of_settings - self._of_earlier_settings)


def joined(first: Strain, second: Strain) -> Strain:
    return Strain(
        at_landmark=first.at_landmark + second.at_landmark,
        present=first.present + second.present,
        of_settings=first.of_settings + second.of_settings,
    )
