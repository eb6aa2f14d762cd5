import ast
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

import voltswarm

ROOT = Path(__file__).parents[1]
BELOW_THE_PARTIES = {"broker", "estimation", "stability", "readers", "grid"}
MAY_IMPORT = {
    "grid": set(),
    "readers": {"grid"},
    "stability": {"grid"},
    "estimation": {"stability", "grid"},
    "broker": {"estimation", "grid"},
    "agents": BELOW_THE_PARTIES,
    "central": BELOW_THE_PARTIES,
    "scenarios": BELOW_THE_PARTIES,
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["voltswarm", *parts]).replace("voltswarm.app", "voltswarm").removesuffix(".__init__")


MODULES = {
    module_name(path): path for layer in ("app", *MAY_IMPORT) for path in sorted((ROOT / layer).rglob("*.py"))
}


def imports_in(source, modules):
    """Those of the modules that the source imports anywhere: in functions and for type checkers too."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"a relative import of {node.module}"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                found.add(submodule if submodule in modules else node.module)
    return {name for name in found if name.split(".")[0] == "voltswarm"}


def import_graph(sources):
    return nx.DiGraph((name, other) for name, text in sources.items() for other in imports_in(text, sources))


def sibling_graph(modules):
    """Each import as an edge between the two children of the deepest package that holds both its ends."""
    graph = nx.DiGraph()
    for importer, imported in modules.edges:
        start = [*importer.split("."), "__init__"]
        end = [*imported.split("."), "__init__"]
        depth = 1
        while depth < len(start) and start[:depth] == end[:depth]:
            depth += 1
        graph.add_edge(".".join(start[:depth]), ".".join(end[:depth]))
    return graph


def cycles(graph):
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


@pytest.fixture(scope="module")
def imports():
    return import_graph({name: path.read_text("utf-8") for name, path in MODULES.items()})


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_go_one_way(imports, layer):
    own = [(importer, other) for importer, other in imports.edges if layer_of(importer) == layer]
    allowed = {layer, *MAY_IMPORT[layer]}
    assert own
    assert [(importer, other) for importer, other in own if layer_of(other) not in allowed] == []


def layer_of(module):
    return f"{module}.".split(".")[1]


def test_every_imported_module_exists(imports):
    assert [edge for edge in imports.edges if edge[1] not in MODULES] == []


def test_no_modules_import_each_other(imports):
    assert cycles(imports) == []


def test_no_sibling_packages_import_each_other(imports):
    assert cycles(sibling_graph(imports)) == []


@pytest.mark.parametrize(
    "way_back",
    [
        "import voltswarm.a",
        "from voltswarm import a",
        "def late():\n    from voltswarm.a import thing",
        "if TYPE_CHECKING:\n    from voltswarm.a import Thing",
    ],
)
def test_a_cycle_is_found_however_it_is_written(way_back):
    graph = import_graph({"voltswarm.a": "import voltswarm.b", "voltswarm.b": way_back})
    assert cycles(graph) == [["voltswarm.a", "voltswarm.b"]]


def test_a_cycle_of_packages_is_found_where_their_modules_have_none():
    graph = nx.DiGraph([("top.a.one", "top.b.one"), ("top.b.two", "top.a.deep.two")])
    assert cycles(graph) == []
    assert cycles(sibling_graph(graph)) == [["top.a", "top.b"]]


def test_every_folder_of_source_is_a_package():
    assert {path.parent for path in MODULES.values() if not path.with_name("__init__.py").exists()} == set()


def test_every_module_says_what_it_is_for():
    modules = {name: path for name, path in MODULES.items() if path.name != "__main__.py"}
    silent = [name for name, path in modules.items() if not ast.get_docstring(ast.parse(path.read_bytes()))]
    assert silent == []


def test_test_folders_mirror_the_source():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {folder for folder in folders if not (ROOT / folder).is_dir()} <= {Path("release")}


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
