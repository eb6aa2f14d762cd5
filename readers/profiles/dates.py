"""Dates and times of day, as people and their spreadsheets write them.

pandas cannot stand in. It refuses 24:00, intervals and German months, drops "CET", turns the sign of
"UTC+1", and swaps day and month in just those rows where the order that it was given fails.
"""

import re
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from voltswarm.readers.values import DAY, HOUR

DateOrder: TypeAlias = Literal["day-first", "month-first"]

_MONTH_NAMES = (
    "jan jän", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez"
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1,
    "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_MONTH = r"[^\W\d]{3,9}\.?"
_DATE = re.compile(
    rf"(?:[^\W\d]{{2,9}}\.?,? )??(?P<date>\d{{8}}|\d{{1,4}}[-./] ?\d\d?[-./] ?\d{{1,4}}"
    rf"|\d\d?\.?[- ]?{_MONTH}[- ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}})(?:$|\.?[t_, ]+|(?<=^\d{{8}}))"
)
_CLOCK = re.compile(
    r"(?P<hour>\d{1,6}(?=:)|\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)? ?\(?(?P<zone>[a-z]{1,4})?\)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_PVGIS = re.compile(r"(\d{8}):(\d{4})")  # its times are in UTC, though its files do not say so
_UNTIL = re.compile(r" (?:-|–|to|bis) |–")
_BARE_END = re.compile(r"(?<=\s\d\d:\d\d)-\d\d:\d\d$|(?<=\s\d:\d\d)-\d\d?:\d\d$")  # or an offset from UTC


class Stamp(NamedTuple):
    date: str  # as written, since only the whole column shows the order of day and month; "" if absent
    seconds: float  # since that day's midnight
    offset: float | None  # from UTC in seconds, where the text states it


def parse_stamps(texts: list[str]) -> list[Stamp | None]:
    """Of a column. The end of "04:00-05:00" is an offset from UTC only if it takes at most two values."""
    ends = {end[0] for text in texts if (end := _BARE_END.search(text))}
    if len(ends) > 2:
        texts = [_BARE_END.sub("", text) for text in texts]
    return [parse_stamp(text) for text in texts]


def parse_stamp(text: str) -> Stamp | None:
    """A date, a time of day, or both. An interval such as "00:00 - 00:15" counts as its start."""
    text = _UNTIL.split(" ".join(text.lower().split()))[0]
    if pvgis := _PVGIS.fullmatch(text):
        text = f"{pvgis[1]} {pvgis[2]} utc"
    if (duration := re.fullmatch(r"(\d{1,5}) days?,? (.+)", text)) and (part := _parse_clock(duration[2])):
        return Stamp("", int(duration[1]) * DAY + part[0], None)
    dated = _DATE.match(text)
    if not dated and re.fullmatch(r"\d\d?:\d\d-\d\d?:\d\d", text):
        text = text.partition("-")[0]
    rest = text[dated.end() :] if dated else text
    clock = _parse_clock(rest) if rest or not dated else (0.0, None)
    if clock is None or (dated and clock[0] > DAY):
        return None
    return Stamp(dated["date"] if dated else "", *clock)


@lru_cache(maxsize=4096)
def _parse_clock(text: str) -> tuple[float, float | None] | None:
    match = _CLOCK.fullmatch(text)
    if not match or (match["zone"] and match["zone"] not in _ZONE_HOURS):
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if minute >= 60 or second >= 60 or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = _ZONE_HOURS[match["zone"]] * HOUR if match["zone"] else None
    if match["sign"]:
        offset = int(f"{match['sign']}1") * (int(match["hours"]) * HOUR + int(match["minutes"] or 0) * 60)
        if abs(offset) > 14 * HOUR:
            return None
    return hour * HOUR + minute * 60 + second, offset


def parse_date(text: str, order: DateOrder) -> date | None:
    """The date of a Stamp, or None if there is no such day. `order` matters only where the year is last."""
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[^\W\d]+", text)
    if len(fields[0]) == 4 and fields[0].isdigit():
        year, month, day = fields
    elif fields[0].isalpha() or (order == "month-first" and fields[1].isdigit()):
        month, day, year = fields
    else:
        day, month, year = fields
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), int(month) if month.isdigit() else _MONTHS[month[:3]], int(day))
    except (KeyError, ValueError):
        return None
    return found if 1800 < found.year < 9000 else None
