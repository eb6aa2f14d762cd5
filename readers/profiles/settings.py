"""What a scenario may say about a profile's file. docs/profiles.md describes the keys."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from voltswarm.readers.values import Keyword, Listed, Period, Section, TimeOrDate


def _peak_or_number(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "peak":
        return "peak"
    if value is not None and not (isinstance(value, int | float) and 0 < value < 1e30):
        raise ValueError('expected "peak", or a positive number in the unit of the column')
    return value


class ProfileFile(Section):
    file: str
    column: str | None = None
    reactive_column: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    date_order: Annotated[Literal["day-first", "month-first"] | None, Keyword] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    gaps: Annotated[Literal["refuse", "hold", "interpolate"], Keyword] = "refuse"
    step: Period | None = None
    repeat: bool = False
    time_column: Annotated[tuple[str, ...] | None, Listed] = None
    begins: TimeOrDate | None = None
    each_row: Annotated[Literal["time", "day"] | None, Keyword] = None
    where: dict[str, str | int] | None = None
    unit: str | None = None
    relative_to: Annotated[float | Literal["peak"] | None, BeforeValidator(_peak_or_number)] = None
    reactive: Annotated[Literal["follows", "fixed"] | None, Keyword] = None
    by: Annotated[Literal["bus", "load", "sgen", "gen", "storage"] | None, Keyword] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reactive_column is not None and self.column is None:
            raise ValueError("reactive_column needs column, for the active power")
        return self
