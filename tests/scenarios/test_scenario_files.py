import pytest

from voltswarm import InputError, load_scenario
from voltswarm.readers.values import seconds
from voltswarm.scenarios.reader import bundled_scenarios, parse_overrides
from voltswarm.simulation.plan import make_plan

GRID = 'grid = "case33bw"\n'


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return tmp_path / "s.toml"

    return write


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_scenario_survives_being_stored(name):
    scenario = load_scenario(name)
    assert load_scenario(scenario.as_data()) == scenario


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("50ms", 0.05),
        ("1h 30 min", 5400),
        ("2D", 172800),
        ("18:30", 66600),
        ("1.5h", 5400),
        ("90", 90),
        ("-5s", -5),
    ],
)
def test_durations(text, value):
    assert seconds(text) == pytest.approx(value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(written, encoding):
    assert load_scenario(written(f'# Süd\r\n{GRID}site = "Süd"\r\n', encoding)).site == "Süd"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1", "grid: this key is required"),
        (GRID + "[load]\nscael = 2", "line 3, load.scael: unknown key; did you mean 'scale'?"),
        (GRID + "[load]\nseed = 2", "'seed' belongs at the top"),
        (GRID + "loss = 0.1", "belongs in [links]"),
        (GRID + '[load]\nprofile = "residental"', "did you mean 'residential'?"),
        (GRID + '[load]\nprofile = { fiel = "a.csv" }', "did you mean 'file'?"),
        (GRID + 'duration = "soon"', "line 2, duration: expected a duration"),
        (GRID + 'sample_period = "0s"', "sample_period"),
        (GRID + "[links]\nloss = nan", "links.loss"),
        (GRID + "[links]\nloss = true", "links.loss"),
        (GRID + "load = 2", "load: expected a table"),
        (GRID + 'duration = "9000d"\nsample_period = "1s"', "the limit is 2,000,000"),
        (
            GRID + '[[fault]]\nkind = "outage"\n[[fault]]\nkind = "bais"',
            "line 4, fault[2]: unknown kind 'bais'; did",
        ),
        (GRID + '[[fault]]\nkind = "bias"\nbus = 3', "needs a value"),
        (GRID + '[[fault]]\nkind = "crash"', "needs bus"),
        (GRID + '[[fault]]\nkind = "crash"\nbus = 3\nquantity = "voltage"', "takes no 'quantity'"),
        (GRID + '[[fault]]\nkind = "outage"\nstart = "2h"\nend = "1h"', "end must be after start"),
        (GRID + '[[fault]]\nkind = "nan"\nbus = 18\nquantity = "current"', "bus 18 feeds no line"),
        (GRID + '[[fault]]\nkind = "nan"\nbus = 6\nline = 9', "bus 6 feeds [7, 26], not 9"),
        (GRID + "[[pv]]\nbuses = [18, 99]\npeak_kw = 1", "pv[1].buses: case33bw has no bus 99"),
        (GRID + "[alarm]\nwarning = 0.95", "must not be above critical"),
        ("grid = “case33bw”", "curly quotes"),
        ('grid = "C:\\Users\\me\\grid.m"', "single quotes"),
    ],
)
def test_mistakes_name_the_file_the_place_and_the_cause(written, text, message):
    with pytest.raises(InputError, match=r"s\.toml") as refusal:
        make_plan(written(text))
    assert message in str(refusal.value)


def test_all_mistakes_come_at_once(written):
    with pytest.raises(InputError, match="3 problems"):
        load_scenario(written(GRID + 'seed = -1\nsite = ""\nfoo = 1'))


def test_paths_are_relative_to_the_file(written, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/g.m").touch()
    scenario = load_scenario(written("grid = 'data\\g.m'\n[load]\nprofile = { file = 'load.csv' }"))
    assert (scenario.grid, scenario.load.profile.file) == (
        str(tmp_path / "data/g.m"),
        str(tmp_path / "load.csv"),
    )


def test_overrides_reach_tables_and_list_items():
    settings = ["links.delay=2s", "fault.2.bus=7", "sensors.noise.power=0", "coordinator.checks=[]"]
    scenario = load_scenario("sensor-fault", overrides=parse_overrides(settings))
    assert (scenario.links.delay, scenario.links.loss, scenario.fault[1].bus) == (2, 0.1, 7)
    assert (scenario.sensors.noise.power, scenario.coordinator.checks) == (0, ())
    with pytest.raises(InputError, match="from 1 to 2"):
        load_scenario("sensor-fault", overrides={"fault.3.bus": 1})
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_overrides(["links.loss"])
