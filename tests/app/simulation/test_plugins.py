import re
from pathlib import Path

import numpy as np
import pytest

import voltswarm
from voltswarm.agents.consensus.averaging import Metropolis

PAGE = (Path(__file__).parents[3] / "docs/plug-ins.md").read_text("utf-8")


def converge(max_rounds=5, overrides=None, **methods):
    algorithm = type("Mine", (Metropolis,), methods)
    return voltswarm.consensus("case12da", algorithm=algorithm, max_rounds=max_rounds, overrides=overrides)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"__init__": lambda self, needed: None}, "Mine is missing a required argument: 'needed'"),
        ({"__init__": lambda self: 1 / 0}, r"in __init__\(\) of .* Mine"),
        ({"send": lambda self, neighbours: None}, r"in send\(\)"),
        ({"send": lambda self, neighbours: [("far", [1.0])]}, "'far' is not one of the neighbours"),
        ({"receive": lambda self, neighbour, data: ["text"]}, r"in receive\(\)"),
        ({"receive": lambda self, neighbour, data: data}, "replies in one round"),
        ({"estimate": lambda self: [1]}, r"in estimate\(\)"),
    ],
)
def test_a_broken_contract_is_bad_input(methods, message):
    with pytest.raises(voltswarm.InputError, match=message):
        converge(overrides={"links.delay": 0}, **methods)


def test_numpy_numbers_are_as_good_as_floats():
    def send(self, neighbours):
        return [(to, np.array(data)) for to, data in Metropolis.send(self, neighbours)]

    built_in = voltswarm.consensus("case12da", algorithm="metropolis", max_rounds=40)
    assert converge(40, send=send).max_error == built_in.max_error is not None


def test_nan_is_dropped_as_it_is_over_mqtt():
    heard = []
    converge(
        send=lambda self, neighbours: [(to, [value]) for to in neighbours for value in (np.nan, 1)],
        receive=lambda self, neighbour, data: heard.extend(data),
    )
    assert set(heard) == {1.0}


def test_an_exception_is_shown_with_its_line_and_no_traceback(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "from voltswarm.agents.consensus.averaging import Metropolis\n"
        "class Own(Metropolis):\n"
        "    def estimate(self): return 1 / 0\n"
    )
    done = cli("consensus", "case12da", "--algorithm", "own.py:Own", status=2)
    assert "ZeroDivisionError" in done.stderr and "own.py:3" in done.stderr and "Traceback" not in done.stderr


@pytest.fixture
def manual(tmp_path):
    """The page's scenario and classes, saved as it says."""
    (tmp_path / "mine.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)))
    (tmp_path / "scenario.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    return tmp_path / "scenario.toml"


def run(scenario, folder, **overrides):
    return voltswarm.run(scenario, out=folder / "run", transport="sim", report=False, overrides=overrides)


def test_the_manuals_plug_ins_work_together(manual, tmp_path):
    result = run(manual, tmp_path)
    assert result.timeline.state_vsia[0] == "safe"
    assert abs(result.timeline.vsia_agents_max[0] - result.timeline.vsia_true[0]) < 1e-3
    found = result.flags.query("source == 'agents'")
    assert found[["time_s", "bus", "finding"]].values.tolist() == [
        [300, "5", "voltage"],
        [600, "5", "voltage"],
    ]


def test_a_sweep_varies_a_parameter_and_repeats_a_plain_run(manual, tmp_path):
    fixed = {"consensus.algorithm": "tree", "consensus.parameters": None}
    vary = {"detection.parameters.limit": [0.1, 0.5]}
    swept = voltswarm.sweep(manual, vary=vary, seeds=1, overrides=fixed, out=tmp_path / "sweep", workers=1)
    assert swept.table.flagged_samples.tolist() == [2, 0]
    plain = run(swept.scenario(1), tmp_path).summary
    assert swept.table.vsia_error_max[1] == plain["vsia_error_max"] > 0.01


def test_a_deployment_takes_its_own_copy_of_each_plug_in(manual, tmp_path):
    voltswarm.deploy(manual, out=tmp_path / "site")
    agent = tmp_path / "site/agents/bus-5"
    assert '"detector.py:Jump"' in (agent / "config.json").read_text()
    assert (agent / "detector.py").read_text() == (tmp_path / "mine.py").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 + self.size", "1 + self.sise", r"(?s)AttributeError.*distort\(\) of the sensor fault Surge"),
        ("> self.limit", "> self.limit / 0", r"(?s)ZeroDivisionError.*suspects\(\) of the detector Jump"),
        ("from voltswarm import Detector", "from voltswarm import Detektor", "cannot be loaded: ImportError"),
    ],
)
def test_a_mistake_is_named_by_its_line(manual, tmp_path, old, new, message):
    code = (tmp_path / "mine.py").read_text()
    (tmp_path / "mine.py").write_text(code.replace(old, new))
    line = code[: code.index(old)].count("\n") + 1
    with pytest.raises(voltswarm.InputError, match=rf"{message}.*mine.py:{line}\b"):
        run(manual, tmp_path, **{"consensus.round": 30})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("detection.parameters.limt", 1, "no parameter 'limt'; did you mean 'limit'"),
        ("fault.1.parameters", {}, "missing a required argument: 'size'"),
        ("consensus.algorithm", "tree", "'tree' has no parameter 'keep'; it takes none"),
        ("fault.1.kind", "reversed", "takes no 'parameters'"),
    ],
)
def test_wrong_parameters_are_refused_before_the_run(manual, tmp_path, key, value, message):
    with pytest.raises(voltswarm.InputError, match=message):
        run(manual, tmp_path, **{key: value})
    assert not (tmp_path / "run").exists()


def test_an_algorithm_is_told_its_place_unless_it_uses_those_names_itself():
    told = {}

    class Told(Metropolis):
        def __init__(self, note):
            super().__init__()
            told[self.bus] = self.neighbours, note, self.random.random()
            self.neighbours = "its own"

        def estimate(self):
            assert self.neighbours == "its own"

    voltswarm.consensus("case12da", algorithm=Told, max_rounds=2, overrides={"consensus.parameters.note": 7})
    assert told["5"][:2] == (("4", "6"), 7)
    assert len({draw for _, _, draw in told.values()}) == 12
