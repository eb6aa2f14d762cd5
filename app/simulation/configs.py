"""Each monitor's settings, cut from the model: an agent gets its own bus's part, the coordinator all."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from voltswarm.agents.config import AgentConfig, AlarmRule, Boost, Generator, Line, Noise
from voltswarm.central.settings import Settings
from voltswarm.estimation.zones.partition import Partition, zone_tops
from voltswarm.estimation.zones.zone import LEAST_NOISE, Zone
from voltswarm.grid.breach import NO_LIMIT
from voltswarm.grid.model import PQ
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.neighbours import Neighbours
from voltswarm.scenarios.schema import Scenario
from voltswarm.simulation.model import Model
from voltswarm.simulation.overlay import Overlay
from voltswarm.stability.dc.model import default_analogue
from voltswarm.stability.vsi.phases import NoLoad, no_load_of

_LEAST_HURRY = 0.05


@dataclass(frozen=True, eq=False)
class AgentConfigs:
    """Buses go by their position in the grid."""

    scenario: Scenario
    model: Model
    names: list[str]
    neighbours: Neighbours
    overlay: Overlay
    round_period: float
    alarm: AlarmRule

    def of(self, bus: int) -> AgentConfig:
        config = self._plain[bus]
        above = self.model.agents[bus]
        if not self.scenario.consensus.reroute:
            return config
        second_above = None if above is None else self.model.agents[above]
        near = [further for child in self._below[bus] for further in self._below[child]]
        near += [] if second_above is None else [second_above]
        return replace(
            config,
            covers=tuple(
                self._as_covered(child) for child in self._below[bus] if self.model.feeder.parent[child] >= 0
            ),
            second_above=None if second_above is None else self.names[second_above],
            contacts=config.contacts.union(self._named(near)),
        )

    def _as_covered(self, bus: int) -> AgentConfig:
        """Only a zone's own agent may command its devices, so no plan may count on those of a dead one."""
        config = self._plain[bus]
        if config.controller is None:
            return config
        return replace(
            config, zone=replace(config.zone, flexible=()), controller=None, controller_parameters=None
        )

    @cached_property
    def _below(self) -> dict[int, list[int]]:
        below: dict[int, list[int]] = {bus: [] for bus in self.model.agents}
        for bus, above in self.model.agents.items():
            if above is not None:
                below[above].append(bus)
        return below

    @cached_property
    def _plain(self) -> dict[int, AgentConfig]:
        return {bus: self._without_cover(bus) for bus in self.model.agents}

    @cached_property
    def _total_lines(self) -> int:
        """Coverage is a share of it, and switching can leave no line fed."""
        return max(int(self.model.metered_lines.sum()), 1)

    def _without_cover(self, bus: int) -> AgentConfig:
        feeder = self.model.feeder
        scenario = self.scenario
        control = scenario.control
        metered = self.model.metered_lines
        parent = int(feeder.parent[bus])
        ratio = float(abs(feeder.ratio[bus]))
        shunt = complex(feeder.grid.shunt[bus]) / ratio**2
        path = complex(feeder.path[bus])
        first, *further = feeder.grid.slack.tolist()
        return AgentConfig(
            bus=self.names[bus],
            ratio=ratio,
            shunt=(shunt.real, shunt.imag),
            path=(path.real, path.imag),
            feed=None if parent < 0 else self._line(fed=bus, to=parent),
            lines=tuple(self._line(fed=child, to=child) for child in feeder.children[bus] if metered[child]),
            first_substation=self.names[first] if bus in further else None,
            further_substations=self._named(further) if bus == first else (),
            total_lines=self._total_lines,
            generator=self._generator(bus, ratio),
            neighbours=self._named(sorted(self.neighbours[bus])),
            tree_parents=self._named(self.overlay.parents[bus]),
            tree_children=self._named(self.overlay.children[bus]),
            contacts=frozenset(self._named(self._contacts(bus))),
            sample_period=scenario.sample_period,
            round_period=self.round_period,
            algorithm=scenario.consensus.algorithm,
            parameters=scenario.consensus.parameters,
            detector=scenario.detection.detector,
            detector_parameters=scenario.detection.parameters,
            seed=scenario.seed,
            exact=scenario.consensus.exact,
            detection=scenario.detection.enabled,
            repair=True,
            noise=self._noise(),
            alarm=self.alarm,
            band=None if parent < 0 else self._band(bus),
            total_buses=len(feeder.lines),
            below=self._named(self._below[bus]),
            lossy=scenario.links.loss > 0,
            hurry=self._hurry,
            zone=self.model.zones[bus],
            quick=self.model.partition is None,
            boosts=self._boosts(bus),
            covers=(),
            second_above=None,
            target=None if control.mode == "off" else control.target,
            controller=control.controller if control.mode == "act" else None,
            controller_parameters=control.parameters if control.mode == "act" else None,
        )

    @cached_property
    def _hurry(self) -> float:
        """As soon as an answer can be back, but not more often than the passes need."""
        links = self.scenario.links
        return min(max(2.5 * (links.delay + links.jitter) / self.round_period, _LEAST_HURRY), 1.0)

    def _band(self, bus: int) -> tuple[float, float]:
        grid = self.model.grid
        return float(grid.v_min[bus]), min(float(grid.v_max[bus]), NO_LIMIT)

    def with_faults(self, bus: int, faults: list[PlacedFault]) -> AgentConfig:
        """The agent's configuration while these faults hold."""
        config = self.of(bus)
        for placed in faults:
            if placed.fault.kind == "lie":
                config = replace(config, repair=False)
            elif placed.fault.kind == "impedance":
                config = self._with_wrong_lines(config, placed)
        return config

    def _with_wrong_lines(self, config: AgentConfig, placed: PlacedFault) -> AgentConfig:
        factor = 1 + (placed.fault.value or 0)
        if not config.quick and placed.line is not None:
            return replace(config, zone=_with_wrong_feed(config.zone, self.names[placed.line], factor))
        lines = []
        for line in config.lines:
            if placed.line is None or line.to == self.names[placed.line]:
                line = replace(line, r=factor * line.r, x=factor * line.x)
            lines.append(line)
        return replace(config, lines=tuple(lines))

    def _contacts(self, bus: int) -> list[int]:
        contacts = [*self.neighbours[bus], *self.overlay.contacts[bus], *self._below[bus]]
        above = self.model.agents[bus]
        return contacts if above is None else [*contacts, above]

    def _noise(self) -> Noise:
        declared = self.model.noise
        return Noise(
            voltage=max(declared.voltage, LEAST_NOISE.voltage),
            power=max(declared.power, LEAST_NOISE.power),
            current=max(declared.current, LEAST_NOISE.current),
        )

    def _generator(self, bus: int, ratio: float) -> Generator | None:
        grid = self.model.grid
        if grid.kind[bus] == PQ:
            return None
        return Generator(
            voltage=ratio * float(abs(grid.setpoint[bus])),
            q_min=self._reactive_limit(grid.q_min[bus]),
            q_max=self._reactive_limit(grid.q_max[bus]),
        )

    def _reactive_limit(self, limit: float) -> float | None:
        return float(limit) if self.model.reactive_limits and np.isfinite(limit) else None

    def _line(self, fed: int, to: int) -> Line:
        impedance = complex(self.model.feeder.impedance[fed])
        rating = float(self.model.grid.rating[self.model.feeder.branch[fed]])
        charging = complex(self.model.feeder.end_admittance[fed])
        return Line(
            to=self.names[to],
            r=impedance.real,
            x=impedance.imag,
            g=charging.real,
            b=charging.imag,
            rating=rating if rating < NO_LIMIT else None,
            no_load=0.0 if self._no_load is None else float(self._no_load.level[fed]),
        )

    @cached_property
    def _no_load(self) -> NoLoad | None:
        """None on a balanced feeder, whose taps are referred away."""
        if self.model.grid.circuit is None or self.model.partition is None:
            return None
        return no_load_of(self.model.partition.layout)

    @cached_property
    def _gains(self) -> dict[str, float]:
        """Of each control, summed over the lines that VSIA covers."""
        circuit = self.model.grid.circuit
        if circuit is None or self._no_load is None:
            return {}
        gains = (self._no_load.gain @ self.model.metered_lines).tolist()
        return {circuit.elements[each].name: gain for each, gain in zip(circuit.controls, gains, strict=True)}

    def _boosts(self, bus: int) -> tuple[Boost, ...]:
        return tuple(
            Boost(each.name, each.nominal, self._gains[each.name], is_regulator=each.kind == "regulator")
            for each in self.model.zones[bus].parameters
            if each.name in self._gains
        )

    def _named(self, buses: list[int]) -> tuple[str, ...]:
        return tuple(self.names[bus] for bus in buses)


def with_line_owners(faults: list[PlacedFault], partition: Partition) -> list[PlacedFault]:
    """Zones hold one copy of each line, at its far end. So that is where wrong line data must go."""
    feeder = partition.layout.feeder
    owner = zone_tops(feeder, partition.zones)
    moved = []
    for placed in faults:
        if placed.fault.kind != "impedance":
            moved.append(placed)
            continue
        fed = [
            child for bus in placed.buses for child in feeder.children[bus] if placed.line in (None, child)
        ]
        moved += [dataclasses.replace(placed, buses=(int(owner[bus]),), line=bus) for bus in fed]
    return moved


def _with_wrong_feed(zone: Zone, bus: str, factor: float) -> Zone:
    wrong = {place for place, each in enumerate(zone.parameters) if each.kind == "line" and each.bus == bus}
    entries = zone.admittances
    divisors = [factor if parameter in wrong else 1.0 for parameter in entries.parameter]
    g = [value / divisor for value, divisor in zip(entries.g, divisors, strict=True)]
    b = [value / divisor for value, divisor in zip(entries.b, divisors, strict=True)]
    return replace(zone, admittances=replace(entries, g=g, b=b))


def coordinator_settings(scenario: Scenario, model: Model, alarm: AlarmRule) -> Settings:
    chosen = scenario.coordinator
    intervals = chosen.every if isinstance(chosen.every, dict) else dict.fromkeys(chosen.checks, chosen.every)
    return Settings(
        sample_period=scenario.sample_period,
        seed=scenario.seed,
        checks={check: intervals.get(check, scenario.sample_period) for check in chosen.checks},
        scenarios=chosen.scenarios,
        load_spread=chosen.load_spread,
        pv_spread=chosen.pv_spread,
        analogue=chosen.analogue or default_analogue(model.grid),
        plane=chosen.plane,
        detection=scenario.detection.enabled,
        noise_voltage=model.noise.voltage,
        noise_power=model.noise.power,
        noise_current=model.noise.current,
        limits=alarm.loading,
        reactive_limits=model.reactive_limits,
    )
