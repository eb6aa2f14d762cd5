from itertools import product
from random import Random

import networkx as nx
import pytest
from simulated import simulate

import voltswarm
from voltswarm.agents.consensus.trimmed import Trimmed, bears_liars


def lists(graph):
    return nx.to_dict_of_lists(graph)


def is_robust(graph, r):
    """(r, r)-robustness by its definition, over all pairs of disjoint groups."""
    for sides in product(range(3), repeat=len(graph)):
        groups = [{bus for bus in graph if sides[bus] == side} for side in (1, 2)]
        reached = [sum(len(set(graph[bus]) - group) >= r for bus in group) for group in groups]
        if sum(reached) < r and all(count < len(group) for count, group in zip(reached, groups, strict=True)):
            return False
    return True


def test_only_robust_graphs_are_said_to_bear_a_liar():
    graphs = [lists(nx.gnp_random_graph(6, 0.7, seed=seed)) for seed in range(30)]
    passed = [graph for graph in graphs if bears_liars(graph, 1)]
    assert 5 < len(passed) < 25
    assert all(is_robust(graph, 2) for graph in passed)


@pytest.mark.parametrize("seed", range(4))
def test_honest_agents_agree_within_their_own_range_whatever_liars_say(seed):
    random = Random(seed)
    liars = 1 + seed % 2
    graph = lists(nx.power(nx.random_labeled_tree(14, seed=seed), 2 * liars + 1))
    assert bears_liars(graph, liars)
    lying = random.sample(list(graph), liars)
    agents = {bus: Trimmed(liars) for bus in graph if bus not in lying}
    for agent in agents.values():
        agent.total, agent.count = random.uniform(-1, 0), 1.0
    inputs = [agent.total for agent in agents.values()]
    for _ in range(150):
        sent = [(bus, to, data) for bus, agent in agents.items() for to, data in agent.send(graph[bus])]
        sent += [(bus, to, [random.uniform(-3, 3), 0]) for bus in lying for to in graph[bus]]
        for sender, to, data in sent:
            if to in agents:
                agents[to].receive(sender, data)
    values = [agent.estimate() for agent in agents.values()]
    assert min(inputs) <= min(values) <= max(values) <= max(inputs)
    assert max(values) - min(values) < 1e-3


def test_a_forger_hides_danger_from_tree_sums_but_not_from_trimming():
    fault = {"kind": "forge", "bus": 2, "value": 5}
    keys = {"samples": 2, "load": {"scale": 1, "step": {"at": 300, "factor": 5.2}}, "fault": fault}
    _, fooled = simulate("case12da", **keys)
    assert fooled.truth.loading > 0.9
    assert (fooled.columns["state"], fooled.columns["state_vsia"]) == ("critical", "safe")
    consensus = {"algorithm": "trimmed", "graph": "k-hop", "hops": 3, "round": 3}
    calm, trimmed = simulate("case12da", consensus=consensus, **keys)
    assert calm.columns["state_vsia"] == "safe"
    assert trimmed.columns["state_vsia"] in ("warning", "critical")


def test_a_graph_that_cannot_bear_a_liar_is_warned_of():
    result = voltswarm.consensus("case12da", algorithm="trimmed", max_rounds=20)
    assert not result.agreed
    assert any("not known to bear" in note for note in result.notes)


def test_quantised_messages_are_shorter_and_cost_accuracy_by_their_step():
    def run(step):
        return voltswarm.consensus("case12da", scale=3, max_rounds=30, overrides={"links.quantisation": step})

    exact, coarse = run(0), run(0.01)
    assert exact.max_error < 1e-12 < 1e-5 < coarse.max_error <= 0.005
    assert coarse.bytes / coarse.messages < exact.bytes / exact.messages
