import networkx as nx
import numpy as np
import pytest

from voltswarm import load_grid
from voltswarm.estimation.zones.ties import impedances_beyond
from voltswarm.grid.feeder import feeder_of


def by_trying_every_transfer(grid):
    """Each section is what the opened line cuts off, and distances are summed along the lines."""
    graph = nx.Graph()
    graph.add_edges_from((("supply", bus) for bus in grid.slack.tolist()), z=0)
    ties = []
    for one, other, z, closed in zip(
        grid.branch_from, grid.branch_to, grid.impedance, grid.closed, strict=True
    ):
        if closed:
            graph.add_edge(one, other, z=z)
        else:
            ties += [(one, other, z), (other, one, z)]
    found = {}
    for line in [each for each in graph.edges if "supply" not in each]:
        cut = nx.restricted_view(graph, [], [line])
        section = list(set(graph) - nx.node_connected_component(cut, "supply"))
        for feeding, fed, z in ties:
            if fed in section and feeding not in section and grid.load[section].any():
                ways = nx.shortest_path(cut, fed)
                distances = [nx.path_weight(cut, ways[bus], "z") for bus in section]
                mean = np.average(distances, weights=np.abs(grid.load[section]))
                found.setdefault(feeding, []).append(z + mean)
    return {bus: max(each, key=abs) for bus, each in found.items()}


@pytest.mark.parametrize("name", ["case33bw", "case70da"])
def test_the_impedance_beyond_a_tie_is_that_of_its_worst_transfer(name):
    grid = load_grid(name)
    unmetered = np.full(grid.size, grid.slack[0])
    expected = by_trying_every_transfer(grid)
    assert len(expected) > 5
    assert impedances_beyond(feeder_of(grid), unmetered) == pytest.approx(expected, rel=0.01)


def test_a_three_phase_tie_counts_with_its_positive_sequence_impedance(tmp_path):
    line = "r1={r} x1={x} r0=5 x0=9 c1=0 c0=0 length=1"
    (tmp_path / "tied.dss").write_text(f"""
        new circuit.tied basekv=10 bus1=s
        new line.a bus1=s bus2=a {line.format(r=1, x=1)}
        new line.b bus1=s bus2=b {line.format(r=1, x=1)}
        new line.tie bus1=a bus2=b {line.format(r=2, x=3)} enabled=no
        new load.b bus1=b kv=10 kw=300
        set voltagebases=[10]
        calcvoltagebases
    """)
    grid = load_grid(tmp_path / "tied.dss")
    found = impedances_beyond(feeder_of(grid), np.full(grid.size, grid.slack[0]))
    assert found == pytest.approx({grid.index("a"): (2 + 3j) * grid.base_mva / 10**2})
