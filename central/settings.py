"""What a scenario decides about the coordinator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from voltswarm.estimation.zones.zone import LEAST_NOISE, Noise


@dataclass(frozen=True)
class Settings:
    """Times are seconds and powers per unit. The scenario schema holds the defaults and checks the values."""

    sample_period: float
    seed: int
    checks: Mapping[str, float]  # name -> time between its runs
    scenarios: int  # in the Brouwer cloud
    load_spread: float  # relative
    pv_spread: float  # the share of their output that solar and wind plants may lose
    analogue: Literal["magnitude", "resistive", "reactive"]
    plane: tuple[str, str] | None  # of the boundary check; None is P and Q of the weakest bus
    detection: bool
    noise_voltage: float  # relative standard deviations
    noise_power: float
    noise_current: float
    limits: tuple[float, float]  # the loading at which to warn, and the critical one
    reactive_limits: bool = False

    @property
    def allowed_noise(self) -> Noise:
        return Noise(
            voltage=max(self.noise_voltage, LEAST_NOISE.voltage),
            power=max(self.noise_power, LEAST_NOISE.power),
            current=max(self.noise_current, LEAST_NOISE.current),
        )
