import networkx as nx
import pytest

from voltswarm import InputError
from voltswarm.simulation.plan import make_plan


def graph(name, grid="case10ba", seed=1, **keys):
    """case10ba is a chain of ten buses."""
    return make_plan({"grid": grid, "seed": seed, "consensus": {"graph": name} | keys}).graph


@pytest.mark.parametrize(
    ("name", "keys", "links"),
    [
        ("feeder", {}, 9),
        ("ring", {}, 10),
        ("k-hop", {"hops": 3}, 9 + 8 + 7),
        ("small-world", {"degree": 4}, 20),
    ],
)
def test_link_counts(name, keys, links):
    built = graph(name, **keys)
    assert nx.is_connected(built) and (len(built), built.number_of_edges()) == (10, links)


@pytest.mark.parametrize("name", ["small-world", "geometric"])
def test_random_graphs_are_connected_and_seeded(name):
    first, again, other = (graph(name, "case69", seed) for seed in (1, 1, 2))
    assert nx.is_connected(first) and first.edges == again.edges != other.edges


def test_too_short_a_radio_range_is_refused():
    with pytest.raises(InputError, match="out of reach"):
        graph("geometric", radius=0.01)


@pytest.mark.parametrize("layout", ["from,to\n{}", "{}", "Bus A;Bus B\r\n{}"])
def test_the_users_edge_list(tmp_path, layout):
    mark = ";" if ";" in layout else ","
    (tmp_path / "e.csv").write_text(layout.format("\n".join(f"1{mark}{bus}" for bus in range(2, 13))))
    assert graph({"file": tmp_path / "e.csv"}, "case12da").degree[0] == 11


@pytest.mark.parametrize(
    ("text", "message"), [("1,2\n2,77\n", "line 2.*no bus 77"), ("1,2\n2,3\n", "buses 4, 5")]
)
def test_a_bad_edge_list_is_refused(tmp_path, text, message):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        graph({"file": tmp_path / "e.csv"}, "case12da")
