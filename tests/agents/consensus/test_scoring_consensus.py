"""An algorithm earns its scores: `state_vsia` follows from consensus alone."""

import pytest

import voltswarm
from voltswarm.record.verdict import verdict

RAMP = {
    "grid": "case12da",
    "duration": "40min",
    "load": {"scale": 2, "ramp_to": 6},
    "coordinator": {"checks": []},
}
CHEATS = """
from voltswarm import Consensus

class Silent(Consensus):
    def send(self, neighbours): return []
    def receive(self, neighbour, data): pass
    def estimate(self): return self.total / self.count if self.count else None

class Constant(Silent):
    def __init__(self, value): self.value = value
    def estimate(self): return self.value
"""


def run(folder, **consensus):
    return voltswarm.run(RAMP | {"consensus": consensus}, out=folder / "run", transport="sim", report=False)


def test_a_sound_algorithm_warns_as_the_alarm_by_vsia_does(tmp_path):
    result = run(tmp_path)
    by_vsia = voltswarm.run(
        RAMP | {"alarm": {"method": "vsia"}}, out=tmp_path / "vsia", transport="sim", report=False
    )
    assert result.timeline.state_vsia.tolist() == by_vsia.timeline.state.tolist()
    assert set(result.timeline.state_vsia) == {"safe", "warning", "critical"}
    assert result.summary["vsia_warning_time_s"] == by_vsia.summary["warning_time_s"] > 0
    assert result.summary["unconverged_samples"] == 0


@pytest.mark.parametrize(("name", "value"), [("Silent", None), ("Constant", 0), ("Constant", -5)])
def test_a_cheat_misses_the_collapse_and_is_said_not_to_converge(tmp_path, name, value):
    (tmp_path / "cheats.py").write_text(CHEATS)
    parameters = {} if value is None else {"value": value}
    result = run(tmp_path, algorithm=f"{tmp_path / 'cheats.py'}:{name}", parameters=parameters, round=3)
    assert set(result.timeline.query("solvable == 1").state_vsia) == {"unknown"}
    assert (result.summary["missed_collapses"], result.summary["vsia_missed_collapses"]) == (0, 1)
    sentences = dict(verdict(result.summary, result.meta))
    assert "DID NOT CONVERGE" in sentences["Consensus"] and "NO WARNING" in sentences["VSIA alarm"]
