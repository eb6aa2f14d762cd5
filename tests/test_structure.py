import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import voltswarm

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "grid": set(),
    "broker": {"grid"},
    "stability": {"grid"},
    "agents": {"broker", "stability", "grid"},
    "central": {"broker", "stability", "grid"},
    "scenarios": {"broker", "stability", "grid"},
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{name}.".split(".")[1] for name in names if name.split(".")[0] == "voltswarm")


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_go_one_way(layer):
    found = {(path.name, other) for path in (ROOT / layer).rglob("*.py") for other in imported_layers(path)}
    assert (
        found
        and {(name, other) for name, other in found if other not in {layer, *MAY_IMPORT[layer]}} == set()
    )


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "voltswarm", "--help"], capture_output=True
    )
    loaded = set(re.findall(r"\| +(\w+)", done.stderr.decode()))
    assert done.returncode == 0 and "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "pandas", "networkx", "matplotlib", "plotly", "clarabel"}


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    for name in voltswarm.__all__:
        assert getattr(voltswarm, name).__name__ == name
        assert re.search(rf"`{name}\b", reference), name


def test_type_checkers_see_the_same_public_names():
    tree = ast.parse((ROOT / "app/__init__.py").read_text("utf-8"))
    imports = [
        node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and "voltswarm" in node.module
    ]
    assert sorted(alias.name for node in imports for alias in node.names) == voltswarm.__all__
