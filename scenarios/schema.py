"""The scenario file's keys, types and defaults. docs/scenario.md describes each."""

from math import ceil
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, Tag, model_validator

from voltswarm.grid.limit_checks import check_band
from voltswarm.readers.values import (
    BY_SHAPE,
    DAY,
    TABLE,
    WORD,
    Duration,
    Keyword,
    Listed,
    Parameters,
    Period,
    Section,
    Share,
)
from voltswarm.scenarios.drive_schema import Ev, Load, Pv, Start
from voltswarm.scenarios.event_schema import Contingencies, Events
from voltswarm.scenarios.fault_schema import Fault
from voltswarm.scenarios.flexible_schema import Control, Flexibilities
from voltswarm.scenarios.meters import Meters
from voltswarm.scenarios.switching import Switches

MOST_SAMPLES = 2_000_000
MOST_ROUNDS = 10_000_000  # of one convergence test
Check: TypeAlias = Annotated[Literal["brouwer", "dc", "vsi", "margin", "boundary"], Keyword]


class GraphFile(Section):
    file: str


class ConsensusSettings(Section):
    algorithm: str = "tree"
    parameters: Parameters | None = None
    graph: Annotated[
        Annotated[Literal["feeder", "k-hop", "ring", "small-world", "geometric"], Keyword, Tag(WORD)]
        | Annotated[GraphFile, Tag(TABLE)],
        BY_SHAPE,
    ] = "feeder"
    hops: Annotated[int, Field(ge=1, le=20)] = 2
    degree: Annotated[int, Field(ge=2, le=100)] = 4
    rewiring: Share = 0.2
    radius: Annotated[float, Field(gt=0)] | None = None
    round: Period | None = None
    reroute: bool = True
    exact: bool = True
    tolerance: Annotated[float, Field(gt=0)] = 1e-6


class LinkSettings(Section):
    loss: Share = 0.0
    burst: Annotated[float, Field(ge=1, le=1e9)] | None = None
    delay: Duration = 0.01
    jitter: Duration = 0.0
    reorder: Share = 0.0
    duplicate: Share = 0.0
    bandwidth: Annotated[float, Field(ge=1)] | None = None
    quantisation: Annotated[float, Field(ge=0, le=1)] | None = None


class NoiseLevels(Section):
    voltage: Share = 0.0
    power: Share = 0.0
    current: Share = 0.0


class SensorSettings(Section):
    noise: NoiseLevels = NoiseLevels()


class VoltageBand(Section):
    vmin: float | None = None
    vmax: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_band(self.vmin, self.vmax)
        return self


class ModelErrors(Section):
    impedance_bias: Annotated[float, Field(ge=-0.9, le=9)] = 0.0
    impedance_spread: Share = 0.0


class Detection(Section):
    enabled: bool = True
    detector: Annotated[str, Field(min_length=1)] | None = None
    parameters: Parameters | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.parameters and not self.detector:
            raise ValueError("parameters are for a detector of your own, and none is named")
        return self


class Alarm(Section):
    method: Annotated[Literal["loading", "vsia", "undervoltage"], Keyword] = "loading"
    warning: Annotated[float, Field(gt=0, lt=1)] = 0.8
    critical: Annotated[float, Field(gt=0, le=1)] = 0.9
    hysteresis: Share = 0.02
    vsia_threshold: Annotated[float, Field(ge=-100, le=1)] | None = None
    undervoltage: Annotated[float, Field(gt=0, le=2)] = 0.9

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.warning > self.critical:
            raise ValueError(f"warning ({self.warning:g}) must not be above critical ({self.critical:g})")
        if self.hysteresis >= self.warning:
            raise ValueError("hysteresis must be below warning, or an alarm could never clear")
        return self


class CoordinatorSettings(Section):
    checks: Annotated[tuple[Check, ...], Listed] = ("brouwer", "dc")
    every: Annotated[Annotated[Period, Tag(WORD)] | Annotated[dict[Check, Period], Tag(TABLE)], BY_SHAPE] = (
        Field(default_factory=dict)
    )
    scenarios: Annotated[int, Field(ge=1, le=100_000)] = 200
    load_spread: Share = 0.1
    pv_spread: Share = 0.85
    analogue: Annotated[Literal["magnitude", "resistive", "reactive"] | None, Keyword] = None
    plane: tuple[str, str] | None = None


class Record(Section):
    readings: bool = False


class Scenario(Section):
    """A checked scenario, with times in seconds and absolute paths."""

    grid: Annotated[str, Field(min_length=1)]
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    duration: Period = DAY
    sample_period: Annotated[Period, Field(ge=0.1)] = 300.0
    start: Start | None = None
    site: Annotated[str, Field(min_length=1, max_length=100)] = "demo"
    reactive_limits: bool = True
    limits: VoltageBand | None = None
    three_phase: bool = False
    load: Load = Load()
    pv: Annotated[tuple[Pv, ...], Listed] = ()
    ev: Annotated[tuple[Ev, ...], Listed] = ()
    consensus: ConsensusSettings = ConsensusSettings()
    links: LinkSettings = LinkSettings()
    sensors: SensorSettings = SensorSettings()
    model: ModelErrors = ModelErrors()
    detection: Detection = Detection()
    alarm: Alarm = Alarm()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    record: Record = Record()
    meters: Meters = Meters()
    switch: Switches = ()
    event: Events = ()
    contingency: Contingencies = ()
    flexible: Flexibilities = ()
    control: Control = Control()
    fault: Annotated[tuple[Fault, ...], Field(max_length=10_000), Listed] = ()

    @property
    def samples(self) -> int:
        return max(ceil(self.duration / self.sample_period - 1e-9), 1)

    def as_data(self) -> dict[str, Any]:
        """Plain data that `load_scenario` reads back."""
        return self.model_dump(mode="json", exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.samples > MOST_SAMPLES:
            raise ValueError(
                f"duration and sample_period give {self.samples:,} samples; the limit is {MOST_SAMPLES:,}"
            )
        if self.consensus.round and not 1e-5 <= self.consensus.round / self.sample_period <= 0.5:
            raise ValueError("consensus.round must fit into sample_period from 2 to 100,000 times")
        if self.control.mode == "act" and self.control.target >= self.alarm.warning:
            raise ValueError(
                "control.target must be below alarm.warning, or relief would never end the alarm"
            )
        if sum(ev.vehicles * len(ev.buses) for ev in self.ev) > 100_000:
            raise ValueError("more than 100,000 vehicles, which is the limit")
        return self
