import pytest
from sweep_site import TINY, recorded

import voltswarm


def test_a_run_is_plotted_as_a_pdf_with_fonts_that_publishers_take(tmp_path):
    scenario = {"grid": "case12da", "duration": "20min", "load": {"scale": 3, "ramp_to": 7}}
    run = voltswarm.run(scenario, out=tmp_path, transport="sim", report=False)
    content = voltswarm.plot(run.folder, tmp_path / "run.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"/Type3" not in content
    with pytest.raises(voltswarm.InputError, match="must end in"):
        voltswarm.plot(run.folder, tmp_path / "run.doc")


def test_a_sweep_has_a_panel_for_each_score_that_moves_and_keeps_names_as_text(tmp_path):
    study = {
        "scenario": TINY,
        "seeds": 2,
        "vary": {"links.loss": [0, 0.3]},
        "variants": {"v": {"$\\x$": {}, "b": {}}},
    }
    recorded(tmp_path, study, lambda labels, seed: {"peak_loading": 0.5, "vmin_pu": 1 - labels["links.loss"]})
    drawn = voltswarm.plot(tmp_path, tmp_path / "sweep.svg").read_text()
    assert "Lowest voltage" in drawn and "Peak loading" not in drawn and "links.loss" in drawn
