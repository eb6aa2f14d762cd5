"""What happens to the plant with nobody told, in `[[event]]`, and what might, in `[[contingency]]`."""

from typing import Annotated, ClassVar, NamedTuple, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from voltswarm.grid.errors import suggestion
from voltswarm.readers.values import Buses, Duration, Listed, Section

MOST_EVENTS = 1_000
MOST_CONTINGENCIES = 50


class Kind(NamedTuple):
    """What a kind of disturbance needs to be told."""

    value: tuple[float, float] | None = None  # its range; None if it takes none
    needs_target: bool = True  # otherwise it acts on all that it can


class Disturbance(Section):
    """A change to the feeder, apart from when it happens. A subclass may add to the `kinds`."""

    kinds: ClassVar[dict[str, Kind]] = {
        "source_voltage": Kind(value=(0.1, 2), needs_target=False),
        "trip": Kind(),
        "stuck": Kind(),
    }

    kind: str
    element: Annotated[str, Field(min_length=1, max_length=300)] | None = None
    buses: Buses | None = None
    value: float | None = None

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, written: str) -> str:
        kind = "_".join(written.lower().replace("-", " ").split())
        if kind not in cls.kinds:
            hint = suggestion(kind, list(cls.kinds)) or f"; the kinds are {', '.join(cls.kinds)}"
            raise ValueError(f"unknown kind '{written}'{hint}")
        return kind

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        kind = self.kinds[self.kind]
        if self.element is not None and self.buses is not None:
            raise ValueError("give element or buses, but not both")
        if kind.needs_target and self.element is None and self.buses is None:
            raise ValueError(f"'{self.kind}' needs element or buses")
        if kind.value is None:
            if self.value is not None:
                raise ValueError(f"'{self.kind}' takes no value")
        elif self.value is None or not kind.value[0] <= self.value <= kind.value[1]:
            raise ValueError(f"'{self.kind}' needs a value from {kind.value[0]:g} to {kind.value[1]:g}")
        return self


class Event(Disturbance):
    at: Duration
    until: Duration | None = None

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise ValueError("until must be after at")
        return self


class Contingency(Disturbance):
    """Taps and capacitors are held for it, so none needs to stick."""

    kinds: ClassVar[dict[str, Kind]] = {
        "source_voltage": Disturbance.kinds["source_voltage"],
        "trip": Disturbance.kinds["trip"],
        "load_step": Kind(value=(0, 100), needs_target=False),
    }

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.kind == "load_step" and self.element is not None:
            raise ValueError("'load_step' takes buses, and no element")
        return self


Contingencies: TypeAlias = Annotated[tuple[Contingency, ...], Field(max_length=MOST_CONTINGENCIES), Listed]
Events: TypeAlias = Annotated[tuple[Event, ...], Field(max_length=MOST_EVENTS), Listed]
