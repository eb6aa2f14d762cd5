"""A scenario's settings for its monitors, taken over to the part of the feeder that switching leaves fed."""

from dataclasses import replace

from voltswarm.estimation.zones.partition import Metering
from voltswarm.grid.errors import InputError, listing
from voltswarm.grid.feeder import Feeder
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.neighbours import Neighbours
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology


def scenario_on(topology: Topology, scenario: Scenario) -> Scenario:
    """Without the PV and vehicles of dark buses."""
    changes = {
        key: tuple(each.model_copy(update={"buses": topology.fed_ids(each.buses)}) for each in groups)
        for key, groups in (("pv", scenario.pv), ("ev", scenario.ev))
    }
    return scenario.model_copy(update=changes)


def metering_on(topology: Topology, metering: Metering) -> Metering:
    """Meters stay at their buses, wherever the flow goes."""
    place = topology.place.tolist()
    return replace(
        metering,
        buses=frozenset(place[bus] for bus in metering.buses if place[bus] >= 0),
        voltage_only=frozenset(place[bus] for bus in metering.voltage_only if place[bus] >= 0),
    )


def faults_on(topology: Topology, faults: list[PlacedFault], feeder: Feeder) -> list[PlacedFault]:
    """For the agents, from the faults as placed on the file's `feeder`. Sensors' faults are the plant's."""
    place = topology.place.tolist()
    parent = topology.feeder.parent.tolist()
    moved = []
    for placed in faults:
        buses = [bus for bus in placed.buses if place[bus] >= 0]
        if placed.fault.kind != "impedance":
            moved.append(replace(placed, buses=tuple(place[bus] for bus in buses), line=None))
            continue
        # Wrong data stays with its line, and so goes to the other end's agent if the flow has turned.
        for bus in buses:
            for child in feeder.children[bus]:
                if placed.line not in (None, child) or place[child] < 0:
                    continue
                for near, far in ((place[bus], place[child]), (place[child], place[bus])):
                    if parent[far] == near:
                        moved.append(replace(placed, buses=(near,), line=far))
    return moved


def neighbours_on(topology: Topology, neighbours: Neighbours, path: str) -> Neighbours:
    """The links of the user's own graph, from the file at `path`, between the agents that are fed."""
    import networkx as nx  # slow to import

    place = topology.place.tolist()
    left = nx.from_dict_of_lists(neighbours).subgraph(bus for bus in neighbours if place[bus] >= 0)
    reached = nx.node_connected_component(left, int(topology.whole.slack[0]))
    if apart := [topology.whole.bus_ids[bus] for bus in sorted(set(left) - reached)]:
        raise InputError(
            f"{path}: while switching cuts off buses {listing(topology.dark_ids)}, "
            f"no path of links joins the substation to buses {listing(apart)}"
        )
    return {place[bus]: [place[other] for other in left[bus]] for bus in left}
