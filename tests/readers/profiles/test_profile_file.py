import random
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from voltswarm import InputError, load_grid
from voltswarm.readers.profiles.reader import bus_series, read_profile

START = datetime(2024, 2, 1, 23, 30)
MOMENTS = [START + timedelta(minutes=15 * row) for row in range(4)]
TIMES, VALUES = [0, 900, 1800, 2700], [0.5, 0.625, 1.25, 1]


@pytest.fixture
def read(tmp_path):
    def load(text, **options):
        (tmp_path / "load.csv").write_text(text, encoding="utf-8")
        return read_profile(tmp_path / "load.csv", **options)

    return load


def csv(header, stamps, values=VALUES):
    return "\n".join([header, *(f"{stamp};{value}" for stamp, value in zip(stamps, values, strict=True))])


def assert_clean(profile):
    assert profile.times_s.tolist() == TIMES
    assert {name: values.tolist() for name, values in profile.columns.items()} == {"load": VALUES}


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y-%m-%dT%H:%M:%S+01:00",
        "%Y-%m-%d %H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M CET",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%a, %d %B %Y %H:%M",
        "%b %d, %Y %H:%M",
        "%d.%m.%Y %H:%M - 03.02.2024 00:00",
    ],
)
def test_forms_of_date(read, form):
    profile = read(csv("Time;load", [moment.strftime(form) for moment in MOMENTS]))
    assert_clean(profile)
    assert (profile.start.replace(tzinfo=None), profile.start_of_day_s) == (START, 84_600)


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Datum;Uhrzeit", ["01.02.2024;23:30", "01.02.2024;23:45", "01.02.2024;24:00", "02.02.2024;00:15"]),
        ("date;time", ["2024-02-01;23:30", ";23:45", "2024-02-02;0:00", ";0:15"]),
        ("date;from;to", [f"{at:%Y-%m-%d;%H:%M};{at + timedelta(minutes=15):%H:%M}" for at in MOMENTS]),
        ("end;start", [f"{at + timedelta(minutes=15)};{at}" for at in MOMENTS]),
        ("Year;Month;Day;Hour;Minute", [f"{at:%Y;%m;%d;%H;%M}" for at in MOMENTS]),
        (";time", [f"{row};{at}" for row, at in enumerate(MOMENTS)]),
        ("time", [f"{at:%H:%M}" for at in MOMENTS]),
        ("time", [f"{45323 + (94 + row) / 96:.5f}" for row in range(4)]),
        ("timestamp", [int(at.replace(tzinfo=UTC).timestamp()) for at in MOMENTS]),
        ("time_s", [84_600 + seconds for seconds in TIMES]),
        ("time", ["0 days 23:30:00", "23:45:00", "1 day, 0:00:00", "1 days 00:15:00"]),
        ("time", ["23.5h", "23.75h", "24h", "24.25h"]),
        ("hour", [23.5, 23.75, 24, 24.25]),
        ("t [min]", [1410, 1425, 1440, 1455]),
    ],
)
def test_forms_of_time_column(read, header, stamps):
    profile = read(csv(f"{header};load", stamps))
    assert_clean(profile)
    assert profile.start_of_day_s == 84_600


@pytest.mark.parametrize("first", [0, 3, 17])
def test_an_interval_after_a_date_is_no_offset_from_utc(read, first):
    rows = [f"14.03.2024 {hour:02}:00-{hour + 1:02}:00,{hour}" for hour in range(first, first + 4)]
    profile = read("\n".join(["time,load", *rows]))
    assert (profile.times_s.tolist(), profile.start_of_day_s) == ([0, 3600, 7200, 10_800], 3600 * first)
    rows = [f"2024-03-14 {hour:02}:00-05:00,{hour}" for hour in range(first, first + 4)]
    assert read("\n".join(["time,load", *rows])).start.utcoffset() == timedelta(hours=-5)


def test_rounded_hours_and_a_doubtful_day(read):
    assert read("hour,load\n0,1\n0.0833,1\n0.1667,1\n0.25,1\n").times_s.tolist() == [0, 300, 600, 900]
    profile = read("time,load\n01/02/2024 10:00,1\n01/02/2024 11:00,2\n")
    assert (profile.times_s.tolist(), profile.start, profile.start_of_day_s) == ([0, 3600], None, 36_000)
    assert "date_order" in profile.notes[0]


def test_rows_in_any_order(read):
    profile = read(csv("time;load", MOMENTS[::-1], VALUES[::-1]))
    assert_clean(profile)
    assert profile.start == START


def test_a_step_stands_in_for_times(read):
    assert_clean(read("load\n0,5\n0,625\n1,25\n1\n", step_s=900))
    assert_clean(read(csv("time;load", [0, 15, 30, 45]), step_s=900))
    assert read("1\n2\n3\n", step_s=60).columns["column 1"].tolist() == [1, 2, 3]
    assert list(read("18,33\n1,2\n3,4\n", step_s=60).columns) == ["18", "33"]


def test_a_file_without_a_header_keeps_its_first_row(read):
    assert read("0,1\n1,2\n", step_s=60, columns=["column 2"]).columns["column 2"].tolist() == [1, 2]
    assert read("00:00,1\n01:00,2\n").columns["column 2"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "stamps", [MOMENTS, [at.time() for at in MOMENTS], [timedelta(seconds=s) for s in TIMES]]
)
def test_workbook(tmp_path, stamps):
    book = openpyxl.Workbook()
    for row in [["Feeder 7"], [], [" TIME", "Load "], *zip(stamps, VALUES, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    assert_clean(read_profile(tmp_path / "load.xlsx", columns=["load"]))


def test_a_bus_may_be_named_like_a_unit_of_time(read):
    assert list(read("h,c,d\n0,1,1\n1,2,2\n").columns) == ["c", "d"]


def test_percentages_become_fractions(read):
    assert_clean(read(csv("time;load", MOMENTS, ["50%", "62,5 %", "125%", "100%"])))
    assert_clean(read(csv("time;load [%]", MOMENTS, [50, 62.5, 125, 100]), columns=["load"]))


def wall_clock(zone, first, rows, step_s, lag=timedelta(0)):
    """`lag` stamps each interval's end on the clock that held during it."""
    moments = (first + timedelta(seconds=step_s * row) for row in range(rows))
    stamps = [f"{(moment - lag).astimezone(ZoneInfo(zone)) + lag:%d.%m.%Y %H:%M}" for moment in moments]
    return csv("time;load", stamps, range(rows))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize("told", [True, False])
def test_a_year_with_both_clock_changes(read, zone, told):
    text = wall_clock(zone, datetime(2016, 1, 1, tzinfo=UTC), 366 * 24, 3600)
    profile = read(text, timezone=zone.lower() if told else None)
    np.testing.assert_array_equal(profile.times_s, 3600 * profile.columns["load"])
    assert len(profile.times_s) == 366 * 24
    assert "daylight saving" in profile.notes[0]


@pytest.mark.parametrize(
    "day", [datetime(2016, 3, 26, 22, tzinfo=UTC), datetime(2016, 10, 29, 22, tzinfo=UTC)]
)
@pytest.mark.parametrize("lag", [timedelta(0), timedelta(seconds=1)])
def test_one_clock_change_in_quarter_hours(read, day, lag):
    profile = read(wall_clock("Europe/Berlin", day, 24, 900, lag))
    assert profile.times_s.tolist() == [900 * row for row in range(24)]
    assert profile.columns["load"].tolist() == list(range(24))


def test_an_uncommon_clock_change_needs_its_zone(read):
    text = wall_clock("America/Santiago", datetime(2024, 4, 7, tzinfo=UTC), 24, 900)
    with pytest.raises(InputError, match=r"same time as line .* timezone"):
        read(text)
    assert read(text, timezone="America/Santiago").times_s[-1] == 23 * 900


def test_a_clock_without_daylight_saving(read):
    text = wall_clock("UTC", datetime(2016, 3, 27, tzinfo=UTC), 6, 3600)
    assert read(text).notes == ()
    assert read(text, timezone="+01:00").times_s[-1] == 5 * 3600
    with pytest.raises(InputError, match=r"line 4, .* skip this time"):
        read(text, timezone="Europe/Berlin")


def test_offsets_give_real_time_and_the_zone_gives_the_time_of_day(read):
    stamps = [
        "2016-10-30T02:30+02:00",
        "2016-10-30T02:45+02:00",
        "2016-10-30T02:00+01:00",
        "2016-10-30T01:15Z",
    ]
    assert_clean(read(csv("time;load", stamps)))
    profile = read(csv("time (UTC);load", MOMENTS), timezone="Europe/Berlin")
    assert (profile.start.time(), profile.start_of_day_s) == (time(0, 30), 1800)


GAPPY = "time,load\n00:00,1\n01:00,\n02:00,3\n03:00,4\n06:00,7\n"


def test_gaps_are_reported(read):
    with pytest.raises(InputError) as caught:
        read(GAPPY)
    for part in ("2 rows are missing before line 6", "line 3, column 'load': there is no value", "set gaps"):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("gaps", "expected"), [("hold", [1, 1, 3, 4, 4, 4, 7]), ("interpolate", range(1, 8))]
)
def test_gaps_are_filled_on_request(read, gaps, expected):
    profile = read(GAPPY, gaps=gaps)
    assert profile.times_s.tolist() == [3600 * row for row in range(7)]
    assert profile.columns["load"].tolist() == list(expected)
    assert "Gaps were filled" in profile.notes[0]


def test_freely_spaced_points_are_no_gaps(read):
    assert read("hour,load\n0,1\n5,1\n7,2\n18,2\n19,3\n").times_s.tolist() == [0, 18000, 25200, 64800, 68400]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time,load\n01/02/2024,1\n01/03/2024,2\n", {}, "set date_order"),
        ("time,load\n13/02/2024,1\n14/02/2024,2\n", {"date_order": "month-first"}, "line 2, .* not a date"),
        ("time,load\n2024-02-29,1\n2024-02-30,2\n", {}, "line 3, .* not a date"),
        ("time,load\n00:00,1\nsoon,2\n02:00,3\n", {}, "line 3, .*'soon' is not a time"),
        ("time,load\n2024-02-01 00:00Z,1\n2024-02-01 01:00,2\n", {}, "line 3, .* no UTC offset"),
        ("time,load\n0,1\n15,2\n", {}, r"has no unit; name it 'time \[s\]'"),
        ("time,load\nsoon,1\n01:00,2\n02:00,3\n", {}, "line 2, .*'soon' is not a time"),
        ("load\n1\n2\n", {}, 'step = "15min"'),
        ("time,load\n00:00,1\n01:00,2\n", {"step_s": 60}, "leave step out"),
        ("time,load\n00:00,1\n", {"columns": ["laod"]}, "did you mean 'load'"),
        ("time,load\n00:00,1\n", {"timezone": "Europe/Berlln"}, "did you mean 'Europe/Berlin'"),
        ("time,load\n00:00,1\n", {"step_s": float("nan")}, "step must be"),
        ("time;load\n00:00;1.250\n01:00;980\n", {}, "set decimal"),
        ("time_s,load\n0,1\n1,1\n2,1\n1e8,1\n", {"gaps": "hold"}, "too much to fill"),
    ],
)
def test_faults_and_ambiguities_are_named(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_damaged_files_never_crash(read):
    rng, outcomes = random.Random(5), set()
    sources = [
        csv("time;load", MOMENTS),
        csv("time_s;load", TIMES),
        csv("t;load", [f"{at:%d/%m/%y %H:%M}" for at in MOMENTS]),
    ]
    for _ in range(600):
        text = rng.choice(sources)
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice([*',;"\n#-:./Z9', "nan", "1e308", ""]) + text[at + rng.randrange(4) :]
        try:
            profile = read(text, gaps=rng.choice(["refuse", "hold"]))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert (np.diff(profile.times_s) > 0).all()
            assert np.isfinite([profile.times_s, *profile.columns.values()]).all()
    assert outcomes == {"read", "refused"}


def test_columns_map_to_buses(read):
    grid = replace(load_grid("case33bw"), merged={"40": 18})
    profile = read(
        "time,2,Bus 3,4 [%],18 kW,P_40 [MW],18 kvar,Q5 (Mvar),remark\n00:00,1.5,2,50,10,0.02,5,0.1,ok\n"
    )
    series = bus_series(profile, grid)
    assert series.multiplier == {1: [1.5], 2: [2], 3: [0.5]}
    assert series.active_kw == {17: [30]}
    assert series.reactive_kvar == {17: [5], 4: [100]}


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ("2,99", "'99' names no bus of case33bw"),
        ("2,P_3", "'P_3' needs a fitting unit"),
        ("2,Q_3 [kW]", "needs a fitting unit"),
        ("2,PV 3 [kW]", "is not a load"),
        ("2,bus 2", "same quantity"),
        ("2,2 kW", "both a multiplier and"),
        ("2,3,4", "'4' holds no numbers"),
    ],
)
def test_columns_that_fit_no_bus(read, headers, cause):
    with pytest.raises(InputError, match=cause):
        bus_series(read(f"time,{headers}\n00:00,1,2\n01:00,1,2\n"), load_grid("case33bw"))


def test_a_row_for_each_time_and_bus(read):
    rows = ["00:00;18;90,5;40", "00:00;33;60;30", "01:00;33;70;35", "01:00;18;95;45"]
    series = bus_series(read("\n".join(["time;bus;p_kw;Q [kvar]", *rows])), load_grid("case33bw"))
    assert {bus: kw.tolist() for bus, kw in series.active_kw.items()} == {17: [90.5, 95], 32: [60, 70]}
    assert series.reactive_kvar[32].tolist() == [30, 35]
    scaled = bus_series(read("hour,bus,factor\n0,18,1\n1,18,2\n"), load_grid("case33bw"))
    assert scaled.multiplier[17].tolist() == [1, 2]
    with pytest.raises(InputError, match="column '18 p_kw': there is no value"):
        read("\n".join(["time;bus;p_kw;Q [kvar]", *rows[:3]]))
    with pytest.raises(InputError, match="'18 q_kvar' holds no numbers"):
        bus_series(read("hour,bus,p_kw,q_kvar\n0,18,1,\n1,18,2,\n"), load_grid("case33bw"))


def test_rows_by_bus_keep_the_repeated_hour(read):
    rows = [f"2024-10-27 0{hour}:00,{bus},{at}" for bus in (2, 3) for at, hour in enumerate((1, 2, 2, 3))]
    profile = read("\n".join(["time,bus,kW", *rows]), timezone="Europe/Berlin")
    assert profile.times_s.tolist() == [0, 3600, 7200, 10800]
    assert profile.columns["3 kW"].tolist() == [0, 1, 2, 3]


def test_energy_becomes_mean_power(read):
    profile = read(csv("time;18 kWh", MOMENTS))
    assert bus_series(profile, load_grid("case33bw")).active_kw[17].tolist() == [2, 2.5, 5, 4]
    with pytest.raises(InputError, match="running total"):
        read(csv("hour;meter [kWh]", range(48), range(5000, 5048)))


@pytest.mark.parametrize("header", ["load [kVA]", "load_mva", "current [A]", "U (kV)"])
def test_other_quantities_are_not_taken_for_multipliers(read, header):
    with pytest.raises(InputError, match="is no active power"):
        read(csv(f"time;{header}", MOMENTS))
    assert read(csv("time;feeder A", MOMENTS)).columns["feeder A"].tolist() == VALUES
