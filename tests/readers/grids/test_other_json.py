import json

import pytest

from voltswarm import InputError, load_grid


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ({"version": "1.0", "type": "input", "is_batch": False, "data": {"node": []}}, "power-grid-model"),
        ({"node": [{"id": 1}], "line": [], "source": []}, "power-grid-model.*buses.csv"),
        ({"bus": {"vn_kv": {"0": 20}}, "ext_grid": {}, "version": 1.6}, r"pandapower 1\.x.*from_json"),
    ],
)
def test_other_json_formats_are_named(tmp_path, content, named):
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=named):
        load_grid(tmp_path / "net.json")
