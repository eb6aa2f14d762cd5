"""Everything that follows from a scenario before time starts.

A plan has two sides, which never meet. The *plant* is the feeder as it really is, with its faults. The
*model* is what the monitors are told, and each agent's config and the coordinator are built from it alone.

Switching divides a run into stages. Each topology that is announced has a plan of its own, on the buses that
are then fed, from which the monitors are set up anew. The plant is always that of the first plan.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voltswarm.agents.checks.detector import find_detector
from voltswarm.agents.config import AgentConfig, AlarmRule
from voltswarm.agents.consensus.algorithms import find_algorithm
from voltswarm.agents.control.controllers import find_controller
from voltswarm.central.coordinator import Coordinator
from voltswarm.central.settings import Settings
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.limit_checks import with_band
from voltswarm.grid.model import Grid, names_of
from voltswarm.readers.grids.formats import load_grid
from voltswarm.scenarios.connections import prepared
from voltswarm.scenarios.faults import PlacedFault, check_buses, idle_faults, place_faults
from voltswarm.scenarios.neighbours import Neighbours, neighbours_of
from voltswarm.scenarios.plants.balanced import BalancedPlant
from voltswarm.scenarios.plants.base import Plant
from voltswarm.scenarios.plants.flexible import FlexiblePlant
from voltswarm.scenarios.plants.switched import SwitchedPlant
from voltswarm.scenarios.reader import ScenarioSource, load_scenario, source_name
from voltswarm.scenarios.schema import GraphFile, Scenario
from voltswarm.scenarios.sensor_faults import find_fault
from voltswarm.scenarios.stages import Stage, idle_switches, stage_at, stages_of
from voltswarm.scenarios.topology import Topology
from voltswarm.simulation.calibration import alarm_rule
from voltswarm.simulation.configs import AgentConfigs, coordinator_settings, with_line_owners
from voltswarm.simulation.metering import MeteredPlant, MeterView
from voltswarm.simulation.model import Model, model_of, model_on
from voltswarm.simulation.notes import few_meters, ignored_limits, too_few_links, too_little_time
from voltswarm.simulation.overlay import Overlay, overlay_of
from voltswarm.simulation.reporting_devices import ReportingPlant
from voltswarm.simulation.restaging import faults_on, metering_on, neighbours_on, scenario_on

if TYPE_CHECKING:
    import networkx as nx

    from voltswarm.scenarios.plants.three_phase.plant import ThreePhasePlant

MOST_AGENTS = 100_000
_LONGEST_BUS_ID = 200


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    feeder: Feeder  # the plant's
    faults: list[PlacedFault]
    model: Model
    names: list[str]  # bus ids as text, in the grid's order
    neighbours: Neighbours  # who talks to whom
    overlay: Overlay
    round_period: float
    alarm: AlarmRule
    notes: list[str]
    stages: list[Stage] = field(default_factory=list)  # none without switches
    announced: dict[int, "Plan"] = field(default_factory=dict)  # by the sample from which each holds
    name: str | None = None  # of the scenario's file, if it has one

    @property
    def grid(self) -> Grid:
        """The plant's."""
        return self.feeder.grid

    @cached_property
    def agents(self) -> dict[str, int]:
        """The name of each bus that has an agent, and its position, in the grid's order."""
        return {self.names[bus]: bus for bus in sorted(self.model.agents)}

    def plant(self) -> Plant[Any]:
        """A new plant, at time 0."""
        on_outputs = [each for each in self.faults if each.fault.quantity == "output"]
        others = [each for each in self.faults if each.fault.quantity != "output"]
        unswitched = self._unswitched_plant(others)
        plant: Plant[Any] = unswitched
        if self.stages:
            plant = SwitchedPlant(unswitched, self.scenario, self.stages, others)
        if not self.scenario.meters.everywhere:
            plant = MeteredPlant(plant, self._views_at)
        # A load has nothing to report unless it can be curtailed.
        devices = [each for each in self.model.devices if self.acts or each.kind != "load"]
        if self.model.units or devices:
            plant = ReportingPlant(plant, self.scenario, self.grid, devices, on_outputs, self._model_at)
        if devices:
            period = self.scenario.sample_period
            plant = FlexiblePlant(
                plant, self.grid, devices, period, lambda sample: self._model_at(sample).agent_of
            )
        return plant

    @property
    def acts(self) -> bool:
        return self.scenario.control.mode == "act"

    def _model_at(self, sample: int) -> Model:
        earlier = [plan for first, plan in self.announced.items() if first <= sample]
        return earlier[-1].model if earlier else self.model

    def _views_at(self, sample: int) -> tuple[MeterView, MeterView]:
        if not self.stages:
            return self._view, self._view
        stage = stage_at(self.stages, sample)
        return self._switched_views[stage.real], self._switched_views[stage.known]

    @cached_property
    def _view(self) -> MeterView:
        return MeterView(self.feeder, self.model.metering)

    @cached_property
    def _switched_views(self) -> dict[Topology, MeterView]:
        topologies = {each for stage in self.stages for each in (stage.real, stage.known)}
        return {each: MeterView(each.feeder, metering_on(each, self.model.metering)) for each in topologies}

    def _unswitched_plant(self, faults: list[PlacedFault]) -> "BalancedPlant | ThreePhasePlant":
        if self.grid.circuit is None:
            return BalancedPlant(self.scenario, self.feeder, faults)
        from voltswarm.scenarios.plants.three_phase.plant import ThreePhasePlant  # it loads OpenDSS

        return ThreePhasePlant(self.scenario, self.feeder, faults)

    @cached_property
    def graph(self) -> "nx.Graph":
        """The `neighbours`, for the tools of networkx."""
        import networkx as nx  # slow to import

        return nx.from_dict_of_lists(self.neighbours)

    def coordinator(self) -> Coordinator:
        """A new coordinator, which has heard nothing yet."""
        model = self.model
        return Coordinator(
            model.grid, self.coordinator_settings(), model.all_zones, zoned=bool(model.partition)
        )

    def coordinator_settings(self) -> Settings:
        return coordinator_settings(self.scenario, self.model, self.alarm)

    def agent_config(self, bus: int) -> AgentConfig:
        return self._agent_configs.of(bus)

    def faulty_config(self, bus: int, faults: list[PlacedFault]) -> AgentConfig:
        """The agent's configuration while these faults hold."""
        return self._agent_configs.with_faults(bus, faults)

    @cached_property
    def _agent_configs(self) -> AgentConfigs:
        return AgentConfigs(
            scenario=self.scenario,
            model=self.model,
            names=self.names,
            neighbours=self.neighbours,
            overlay=self.overlay,
            round_period=self.round_period,
            alarm=self.alarm,
        )


def make_plan(source: ScenarioSource, overrides: Mapping[str, Any] | None = None, grid: Any = None) -> Plan:
    """Check a scenario against its grid. `grid` stands in for the one that the scenario names."""
    scenario = load_scenario(source, overrides=overrides)
    check_plugins(scenario)
    grid = load_grid(scenario.grid if grid is None else grid, three_phase=scenario.three_phase)
    check_buses(scenario, _feeder_for_agents(grid), source_name(source))
    if band := scenario.limits:
        grid = with_band(grid, band.vmin, band.vmax)
    grid = prepared(scenario, grid)
    feeder = feeder_of(grid)
    stages = stages_of(scenario, grid, source_name(source))
    model = model_of(scenario, grid, source_name(source))
    faults = place_faults(scenario, feeder, None if scenario.meters.everywhere else model.agents)
    neighbours = neighbours_of(scenario.consensus, model.grid, model.agents, scenario.seed)
    plan = _plan_of(scenario, feeder, model, faults, neighbours)
    notes = [*grid.notes, *ignored_limits(scenario, grid), *plan.notes]
    notes += idle_faults(scenario, plan.faults)
    notes += idle_switches(scenario)
    notes += few_meters(model, plan.faults)
    announced = _announced_plans(plan, stages, faults)
    notes += [note for each in announced.values() for note in each.notes]
    name = Path(source).stem if isinstance(source, str | Path) else None
    return replace(plan, notes=list(dict.fromkeys(notes)), stages=stages, announced=announced, name=name)


def check_plugins(scenario: Scenario) -> None:
    """Load each class that the scenario names, so that a wrong name or parameter is refused at once."""
    find_algorithm(scenario.consensus.algorithm, scenario.consensus.parameters)
    if scenario.detection.detector:
        find_detector(scenario.detection.detector, scenario.detection.parameters)
    find_controller(scenario.control.controller, scenario.control.parameters)
    for fault in scenario.fault:
        if fault.is_plugin:
            find_fault(fault)


def _announced_plans(first: Plan, stages: list[Stage], faults: list[PlacedFault]) -> dict[int, Plan]:
    plans: dict[Topology, Plan] = {}
    announced = {}
    known = None
    for stage in stages:
        if stage.known is not known and stage.known.operated.any():
            known = stage.known
            if known not in plans:
                plans[known] = _plan_on(known, first, faults)
            announced[stage.first] = plans[known]
    return announced


def _plan_on(topology: Topology, first: Plan, faults: list[PlacedFault]) -> Plan:
    scenario = scenario_on(topology, first.scenario)
    model = model_on(topology, first.scenario, first.model)
    if isinstance(scenario.consensus.graph, GraphFile):
        neighbours = neighbours_on(topology, first.neighbours, scenario.consensus.graph.file)
    else:
        neighbours = neighbours_of(scenario.consensus, model.grid, model.agents, scenario.seed)
    faults = faults_on(topology, faults, first.feeder)
    return _plan_of(scenario, topology.feeder, model, faults, neighbours, first.alarm)


def _plan_of(
    scenario: Scenario,
    feeder: Feeder,
    model: Model,
    faults: list[PlacedFault],
    neighbours: Neighbours,
    earlier_alarm: AlarmRule | None = None,
) -> Plan:
    if model.partition:
        faults = with_line_owners(faults, model.partition)
    overlay = overlay_of(neighbours, int(model.grid.slack[0]), scenario.consensus.reroute)
    depth = max(_depth(model.agents), overlay.depth)
    round_period = scenario.consensus.round or _round_period(scenario, depth)

    notes: list[str] = []
    alarm = alarm_rule(scenario.alarm, model, notes, earlier_alarm)
    notes += too_little_time(scenario, depth, round_period)
    notes += too_few_links(scenario, neighbours)
    return Plan(
        scenario=scenario,
        feeder=feeder,
        faults=faults,
        model=model,
        names=names_of(feeder.grid.bus_ids),
        neighbours=neighbours,
        overlay=overlay,
        round_period=round_period,
        alarm=alarm,
        notes=notes,
    )


def _feeder_for_agents(grid: Grid) -> Feeder:
    if grid.size > MOST_AGENTS:
        raise InputError(f"{grid.name} has {grid.size:,} buses; the limit for agents is {MOST_AGENTS:,}")
    if any(len(str(bus)) > _LONGEST_BUS_ID for bus in grid.bus_ids):
        raise InputError(
            f"{grid.name} has a bus id longer than {_LONGEST_BUS_ID} characters, the limit for agents"
        )
    try:
        feeder = feeder_of(grid)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"{error}. Agents need a radial grid; `voltswarm assess` takes any."
        ) from None
    if not len(feeder.lines):
        raise NotApplicableError(f"{grid.name} has no line for agents to measure")
    return feeder


def _depth(agents: Mapping[int, int | None]) -> int:
    """The most steps between the first substation's agent and another."""
    depth: dict[int | None, int] = {None: -1}
    for bus, above in agents.items():
        depth[bus] = depth[above] + 1
    return max(depth.values())


def _round_period(scenario: Scenario, depth: int) -> float:
    """Short enough to cross the grid many times a sample, and long enough for a message and its answer."""
    rounds = max(300, 10 * depth)
    wanted = min(1.0, scenario.sample_period / rounds)
    there_and_back = 2.5 * (scenario.links.delay + scenario.links.jitter)
    return max(wanted, there_and_back)
