"""Typical years as TMY3 files have them: each month from another year, and hours from 1 to 24."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import voltswarm
from voltswarm.readers.profiles.reader import read_profile

YEARS = (1991, 1996, 1980, 2003, 1999, 1985, 1985, 2001, 1977, 1990, 2005, 1988)  # February's is a leap year
FORMS = {
    "tmy3": ("Date (MM/DD/YYYY),Time (HH:MM)", lambda day, hour: f"{day:%m/%d/%Y},{hour:02}:00"),
    "columns": ("Year,Month,Day,Hour", lambda day, hour: f"{day:%Y,%m,%d},{hour}"),
    "next day": ("time", lambda day, hour: f"{day + timedelta(hours=hour)}"),
    "no leap day": ("time", lambda day, hour: f"{day + timedelta(hours=hour)}".replace("02-29", "03-01")),
}


def weather(folder, form, days=365):
    """The sun shines at noon alone, with a strength that tells the day."""
    header, stamp = FORMS[form]
    lines = ['723170,"GREENSBORO",NC,-5.0,36.100,-79.950,273', f"{header},GHI (W/m^2)"]
    for number in range(days):
        day = datetime(2001, 1, 1) + timedelta(number)
        day = day.replace(year=YEARS[day.month - 1])
        lines += [f"{stamp(day, hour)},{(500 + number) * (hour == 12)}" for hour in range(1, 25)]
    (folder / "weather.csv").write_text("\n".join(lines))
    return folder / "weather.csv"


@pytest.mark.parametrize(("form", "days"), [*((form, 365) for form in FORMS), ("tmy3", 100)])
def test_it_is_one_year_of_hours(tmp_path, form, days):
    profile = read_profile(weather(tmp_path, form, days))
    assert profile.timing.kind == "typical year"
    assert profile.times_s.tolist() == (3600 * np.arange(24 * days)).tolist()
    assert profile.start_of_day_s == 3600


@pytest.mark.parametrize(("start", "kw"), [("2024-07-01", 681), ("2023-01-01", 500), (None, 500)])
def test_a_run_gets_the_sun_of_its_day(tmp_path, start, kw):
    pv = {"buses": [5], "peak_kw": 1000, "profile": {"file": str(weather(tmp_path, "tmy3"))}}
    scenario = {"grid": "case15da", "start": start, "sample_period": "1h", "pv": [pv]}
    timeline = voltswarm.run(scenario, out=tmp_path / "run", transport="sim").timeline
    assert timeline.pv_mw.max() == pytest.approx(kw / 1000)


def test_a_gap_of_years_is_not_filled(tmp_path):
    with pytest.raises(voltswarm.InputError, match="check the year"):
        read_profile(weather(tmp_path, "tmy3", days=40), gaps="interpolate")
