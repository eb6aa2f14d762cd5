"""The kinds of value in a scenario file."""

import re
from datetime import date, datetime, time
from typing import Annotated, Any, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
)

HOUR, DAY = 3600.0, 86400.0
_UNITS = {
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
}
_PART = re.compile(r"(\d+(?:\.\d*)?|\.\d+)([a-z]+)")


def seconds(value: Any) -> Any:
    """Read "50ms", "1h30min", "18:30" or a number of seconds."""
    if isinstance(value, time):
        value = value.isoformat("seconds")
    if not isinstance(value, str):
        return value
    text = "".join(value.lower().split())
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if re.fullmatch(r"\d+(\.\d*)?", text):
        return sign * float(text)
    if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", text):
        return sign * (int(clock[1]) * HOUR + int(clock[2]) * 60 + int(clock[3] or 0))
    parts = _PART.findall(text) if len(text) < 100 else []
    if not parts or "".join(map("".join, parts)) != text or any(unit not in _UNITS for _, unit in parts):
        raise ValueError('expected a duration such as "50ms", "30s", "5min", "24h" or "2d"')
    return sign * sum(float(number) * _UNITS[unit] for number, unit in parts)


def _moment(value: Any) -> Any:
    """A time of day as seconds, or a date with or without one as ISO text."""
    if isinstance(value, date):
        value = value.isoformat()
    if isinstance(value, str) and re.match(r"\s*\d+[-./]\d+[-./]\d", value):
        try:
            moment = datetime.fromisoformat(re.sub(r"[ T]+(\d):", r" 0\1:", value.strip()))
        except ValueError:
            raise ValueError('expected a date such as "2024-06-21" or "2024-06-21 18:00"') from None
        if moment.tzinfo:
            raise ValueError("expected the local time, without a UTC offset")
        if not 1800 < moment.year < 9000:
            raise ValueError("expected a year after 1800 and before 9000")
        return moment.isoformat(" ")
    try:
        value = seconds(value)
    except ValueError:
        value = None
    if not isinstance(value, int | float) or not 0 <= value <= 1e10:
        raise ValueError('expected a time of day such as "18:00", or a date such as "2024-06-21 18:00"')
    return float(value)


def format_time(time_s: float) -> str:
    """Time into a run as "17:35", with seconds and days where it has them."""
    days, rest = divmod(round(time_s), int(DAY))
    clock = f"{rest // 3600:02}:{rest // 60 % 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")
    return f"day {days + 1}, {clock}" if days else clock


def _bus(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("expected a bus id: a whole number or text")
    return value


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) or value is None else [value]


Keyword = BeforeValidator(_keyword)
Listed = BeforeValidator(_listed)
Duration: TypeAlias = Annotated[float, Field(ge=0, le=1e10), BeforeValidator(seconds)]
TimeOrDate: TypeAlias = Annotated[float | str, BeforeValidator(_moment)]
Period: TypeAlias = Annotated[float, Field(ge=1e-3, le=1e10), BeforeValidator(seconds)]
Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=1e9)]
Bus: TypeAlias = Annotated[int | str, BeforeValidator(_bus)]
Buses: TypeAlias = Annotated[tuple[Bus, ...], Field(min_length=1), Listed]
Parameters: TypeAlias = dict[str, JsonValue]  # of a plug-in


class Section(BaseModel):
    # A validator is built when it is first used, and that of a scenario includes those of its tables.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("this key is not a switch, and needs a value")
        return value


Phase: TypeAlias = Annotated[int, Field(ge=1, le=3)]
# The tags keep a union's error to the branch that the user meant.
WORD, TABLE = "<word>", "<table>"
BY_SHAPE = Discriminator(lambda value: TABLE if isinstance(value, dict | Section) else WORD)
