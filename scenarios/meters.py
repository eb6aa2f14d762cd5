"""The `[meters]` section of a scenario: which buses have a meter, and so an agent."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from voltswarm.readers.values import Buses, Section


class Meters(Section):
    buses: Buses | None = None
    count: Annotated[int, Field(ge=1, le=10_000)] | None = None
    voltage_only: Buses | None = None
    load_spread: Annotated[float, Field(gt=0, le=2)] = 0.3

    @property
    def everywhere(self) -> bool:
        return self.buses is None and self.count is None and self.voltage_only is None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count is not None and self.count < len(set(self.buses or ())):
            raise ValueError("count includes the meters in buses, so it cannot be less than their number")
        return self
