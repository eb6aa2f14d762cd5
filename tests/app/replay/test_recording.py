from math import sqrt

import pytest
from deployed import small_scenario
from msgspec import UNSET
from msgspec.structs import astuple
from recordings import HEADER, write_recording

from voltswarm import InputError
from voltswarm.scenarios.plants.sensors import Sensors
from voltswarm.simulation.plan import make_plan
from voltswarm.simulation.replaying import recording_for


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return make_plan(small_scenario(tmp_path_factory.mktemp("grid"), duration=180, load={"ramp_to": 0.5}))


@pytest.fixture
def read(tmp_path, plan):
    def call(*rows, header=HEADER):
        (tmp_path / "readings.csv").write_text("\n".join([header, *rows]))
        return recording_for(plan, tmp_path / "readings.csv")

    return call


def frames(recording):
    return [recording.readings(sample) for sample in range(recording.samples)]


def numbers(reading):
    lines = [value for to in sorted(reading.lines) for value in astuple(reading.lines[to])[:3]]
    return [reading.time, reading.voltage, reading.p, reading.q, *lines]


@pytest.mark.parametrize("german", [False, True])
def test_a_recording_gives_back_the_sensors_readings(tmp_path, plan, german):
    file = tmp_path / "readings.csv"
    truths = write_recording(file, plan.scenario)
    if german:
        text = file.read_text().replace(",", ";").replace(".", ",").replace("2024-06-21", "21.06.2024")
        file.write_text(text, encoding="utf-16")
    recording = recording_for(plan, file)
    assert (recording.samples, recording.notes, recording.start_of_day) == (3, [], 17 * 3600)
    for truth, frame in zip(truths[1:], frames(recording)[1:], strict=True):
        expected = Sensors(plan.scenario, plan.feeder, []).read(truth)
        for ours, theirs in zip(frame, expected, strict=True):
            assert ours.bus == theirs.bus and numbers(ours) == pytest.approx(numbers(theirs), abs=1e-12)


def test_units_are_those_of_the_header(read):
    header = "t [s],Bus,U [V],P [MW],Q [pu],To,Line P [W],Line Q [Mvar],I [kA]"
    (reading,) = read("0,3,10450,2,0.1,4,1e6,0.5,0.1", header=header).readings(0)
    assert numbers(reading) == pytest.approx([0, 0.95, 0.2, 0.1, 0.1, 0.05, 0.1 * sqrt(3) * 11 / 10])


def test_a_generators_output_is_optional(read):
    rows = ["00:00,3,11,1,1,,,,,2500", "00:00,4,11,1,1,,,,,"]
    readings = read(*rows, header=f"{HEADER},Generator Q [kvar]").readings(0)
    assert [reading.generator_q for reading in readings] == [pytest.approx(0.25), UNSET]


def test_rows_may_come_bus_by_bus(read):
    rows = [f"{hour:02}:00,{bus},11,{hour},1,,,," for bus in (4, 5) for hour in (0, 7, 14, 21)]
    assert [(sample, len(frame)) for sample, frame in enumerate(frames(read(*rows))) if frame] == [
        (0, 2),
        (420, 2),
        (840, 2),
        (1260, 2),
    ]


def test_gaps_stay_gaps_and_the_nearest_reading_stands(read):
    recording = read("12:02:20,4,10,3,1,,,,", "12:00:00,4,11,,1,,,,", "12:01:55,4,10,2,1,,,,")
    first, second, third = frames(recording)
    assert (first[0].p, second, third[0].p) == (None, [], pytest.approx(2e-4))
    assert "lacks 13 of the 15 readings" in recording.notes[0] and "1 rows go unused" in recording.notes[1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["12:00,9,11,1,1,,,,"], "line 2, column 'bus': five has no bus '9'"),
        (["12:00,3,11,1,1,2,1,1,1"], "does not feed that one"),
        (["12:00,3,11,1,1,,1,1,1"], "need the bus at its far end"),
        (
            ["12:00,2,11,1,1,3,1,1,1", "12:00,2,11,7,1,5,1,1,1"],
            r"line 3, column 'p \[kW\]': line 2 has another",
        ),
        (["12:00,4,6.35,1,1,,,,"], "about 0.577 p.u.; check the unit, and give them line to line"),
        (["12:00,4,11,1,1,,,,", "12:01,4,11,lots,1,,,,"], "'lots' is not a"),
        (["12:00,4,11,1e20,1,,,,"], "beyond any sensor's range"),
        (["2024-01-01 12:00,4,11,1,1,,,,", "2034-01-01 12:00,4,11,1,1,,,,"], "the limit"),
    ],
)
def test_bad_rows_are_named(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(*rows)


def test_a_power_needs_its_unit_and_every_column_is_required(read):
    with pytest.raises(InputError, match="say the unit of 'p'"):
        read("12:00,4,11,1,1,,,,", header=HEADER.replace(",p [kW]", ",p"))
    with pytest.raises(InputError, match="there is no column 'line current"):
        read("12:00,4,11,1,1,,,", header=HEADER.rpartition(",")[0])


@pytest.mark.parametrize("offset", [10, 29, 30, 31, 50])
def test_a_meter_out_of_step_leaves_no_gap(read, offset):
    wavering = [60 * sample + offset + (-1) ** sample for sample in range(6)]
    rows = [f"{60 * sample},3,11,1,1,,,," for sample in range(6)]
    rows += [f"{time},4,11,1,1,,,," for time in wavering]
    recording = read(*rows, header=HEADER.replace("time", "time [s]"))
    assert [len(frame) for frame in frames(recording)[1:6]] == [2] * 5
