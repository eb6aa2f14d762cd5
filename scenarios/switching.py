"""The `[[switch]]` tables of a scenario: lines that open and close during a run."""

from math import ceil
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from voltswarm.readers.values import Bus, Duration, Listed, Section

MOST_SWITCHES = 1_000


def _pairs(value: Any) -> Any:
    """One line may be written as [7, 8], without the outer list."""
    lines = value
    if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple):
        lines = [value]
    if not isinstance(lines, list | tuple) or not all(map(_is_pair, lines)):
        raise ValueError("expected lines, each as the two buses at its ends, such as [[7, 8]]")
    return lines


def _is_pair(line: Any) -> bool:
    return isinstance(line, list | tuple) and len(line) == 2


Lines: TypeAlias = Annotated[tuple[tuple[Bus, Bus], ...], BeforeValidator(_pairs)]


class Switch(Section):
    at: Duration
    open: Lines = ()
    close: Lines = ()
    announced: bool = True

    def first_sample(self, period: float) -> int:
        """The first that sees the change. The microsecond allows for rounding."""
        return max(ceil((self.at - 1e-6) / period), 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.open and not self.close:
            raise ValueError("a switch needs lines to open or to close")
        return self


Switches: TypeAlias = Annotated[tuple[Switch, ...], Field(max_length=MOST_SWITCHES), Listed]
