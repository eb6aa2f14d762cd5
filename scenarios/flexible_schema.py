"""What may be asked to help, in `[[flexible]]`, and what the agents do with it, in `[control]`."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from voltswarm.estimation.zones.zone import FlexibleKind
from voltswarm.readers.values import Buses, Keyword, Listed, Parameters, Phase, Section, Share

_Size: TypeAlias = Annotated[float, Field(gt=0, le=1e9)]
_KIND_OF_KEY = {"power_kw": "battery", "energy_kwh": "battery", "charge": "battery", "rating_kva": "inverter"}


class Flexibility(Section):
    kind: Annotated[FlexibleKind, Keyword] = "load"
    buses: Buses | None = None
    phase: Phase | None = None
    share: Share | None = None
    cost: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    power_kw: _Size | None = None
    energy_kwh: _Size | None = None
    charge: Share | None = None
    rating_kva: _Size | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, kind in _KIND_OF_KEY.items():
            if getattr(self, key) is not None and self.kind != kind:
                raise ValueError(f'{key} needs kind = "{kind}"')
        if self.kind == "battery" and None in (self.buses, self.power_kw, self.energy_kwh):
            raise ValueError("a battery needs buses, power_kw and energy_kwh")
        return self


Flexibilities: TypeAlias = Annotated[tuple[Flexibility, ...], Field(max_length=10_000), Listed]


class Control(Section):
    mode: Annotated[Literal["advise", "act", "off"], Keyword] = "advise"
    target: Annotated[float, Field(ge=0.1, lt=1)] = 0.75
    controller: Annotated[str, Field(min_length=1)] = "advice"
    parameters: Parameters | None = None
