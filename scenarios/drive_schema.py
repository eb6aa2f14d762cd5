"""The keys of a scenario that move its load and generation. docs/profiles.md describes them."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, Tag, model_validator

from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.readers.values import (
    BY_SHAPE,
    DAY,
    HOUR,
    TABLE,
    WORD,
    Amount,
    Buses,
    Duration,
    Keyword,
    Listed,
    Phase,
    Section,
    TimeOrDate,
)

Start: TypeAlias = TimeOrDate


class Step(Section):
    at: Duration
    factor: Amount
    until: Duration | None = None
    buses: Buses | None = None
    phase: Phase | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise ValueError("until must be after at")
        return self


class Ramp(Section):
    start: Duration
    end: Duration
    factor: Amount
    buses: Buses | None = None
    phase: Phase | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class Sky(Section):
    """What moves a generator: the sun, or a file in its place, and passing clouds."""

    clouds: Annotated[float, Field(ge=0, le=0.99)] = 0.0
    sunrise: Duration = 6 * HOUR
    sunset: Duration = 20 * HOUR
    profile: ProfileFile | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.sunrise < self.sunset <= DAY:
            raise ValueError("sunrise and sunset must be times of one day, in that order")
        return self


class Generation(Sky):
    """Some of the grid's own generators."""

    buses: Buses | None = None
    solar: bool = True
    metered: bool = True


class Load(Section):
    profile: Annotated[
        Annotated[Literal["flat", "residential", "commercial", "industrial", "grid"], Keyword, Tag(WORD)]
        | Annotated[ProfileFile, Tag(TABLE)],
        BY_SHAPE,
    ] = "flat"
    model: Annotated[Literal["grid", "constant-power"], Keyword] = "grid"
    measured_at: Annotated[Literal["loads", "head"], Keyword] = "loads"
    scale: Amount = 1.0
    ramp_to: Amount | None = None
    variation: Annotated[float, Field(ge=0, le=2)] = 0.0
    unevenness: Annotated[float, Field(ge=0, le=2)] = 0.0
    step: Annotated[tuple[Step, ...], Listed] = ()
    ramp: Annotated[tuple[Ramp, ...], Listed] = ()
    # None when absent, so that a stored scenario without it stays the same.
    generation: Annotated[tuple[Generation, ...] | None, Listed] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measured_at == "head" and not isinstance(self.profile, ProfileFile):
            raise ValueError('measured_at = "head" needs a profile file, with the flow in kW or MW')
        return self


class Pv(Sky):
    buses: Buses
    phase: Phase | None = None
    peak_kw: Amount
    declared: bool = True
    metered: bool = True


class Ev(Section):
    buses: Buses
    phase: Phase | None = None
    vehicles: Annotated[int, Field(ge=0, le=10_000)] = 1
    charger_kw: Annotated[float, Field(gt=0, le=1e6)] = 11.0
    energy_kwh: Amount = 20.0
    arrival: Duration = 18 * HOUR
    arrival_spread: Duration = HOUR
