from voltswarm.grid.continuation import loading_of
from voltswarm.grid.three_phase.nose import find_fold


def true_loading(grid, actions=()):
    """By the central continuation, which shares no code with the agents' passes."""
    base_kw = 1000 * grid.base_mva
    circuit = grid.circuit
    demand = circuit.demand if circuit else grid.load - grid.generation
    for each in actions:
        place = grid.index(each["bus"])
        if circuit:
            place = list(zip(circuit.port_bus, circuit.port_keys, strict=True)).index((place, each["phase"]))
        demand[place] -= complex(each["kw"], each["kvar"]) / base_kw
    return find_fold(circuit, demand).loading if circuit else loading_of(grid, -demand)
