"""The state that a contingency leaves in one zone."""

from voltswarm.estimation.contingencies.generation import Generation, at_ports
from voltswarm.estimation.network.equations import State
from voltswarm.estimation.zones.orders import Powers
from voltswarm.estimation.zones.zone import Contingency, Zone


def after(zone: Zone, state: State, generation: Generation, contingency: Contingency, doubted: bool) -> State:
    """Its slots are still those of the `state`."""
    outputs = generation.most if doubted else generation.estimate
    lost = [output * (number in contingency.lost) for number, output in enumerate(outputs)]
    power = state.power + at_ports(zone, lost)
    if stepped := list(contingency.stepped):
        load = state.power + at_ports(zone, outputs)
        power[stepped] += (contingency.load_factor - 1) * load[stepped]
    settings = state.settings.copy()
    for parameter, value in contingency.settings:
        settings[parameter] = value
    return State(state.slots, power, settings)


def powers_of(zone: Zone, demand: float, generation: Generation, relief: float) -> Powers:
    """`demand` is the zone's net active power."""
    if not zone.units:
        return Powers(load=demand, relief=relief)
    units = list(zip(zone.units, *generation, strict=True))
    return Powers(
        load=demand + sum(output.real for output in generation.estimate),
        generation=sum(map(abs, generation.estimate)),
        of_weather=sum(abs(most) for unit, _, most in units if unit.weather),
        doubt=sum(abs(most - output) for _, output, most in units),
        relief=relief,
    )


def added_powers(first: Powers, second: Powers) -> Powers:
    return Powers(
        load=first.load + second.load,
        generation=first.generation + second.generation,
        of_weather=first.of_weather + second.of_weather,
        doubt=first.doubt + second.doubt,
        relief=first.relief + second.relief,
    )
