"""The host of all simulated agents: their timers, their own clocks, their crashes and restarts.

Everything runs on one SimPy clock, which in a run is the plant's. The swarm hands each agent its messages as
the network delivers them, wakes it at the time that it asked for, and gives the network whatever it sends in
return. An agent with a clock fault sees the time shifted, and its timers are converted back.

When switching is announced, all agents stop, and those of the new plan start.
"""

from collections.abc import Callable
from math import inf

import simpy

from voltswarm.agents.agent import Agent
from voltswarm.agents.consensus.base import Consensus
from voltswarm.broker.messages import Command, Estimate, Peer, Reading
from voltswarm.broker.network import Agenda, Carrier, Network
from voltswarm.broker.tampering import tampered
from voltswarm.broker.topics import Addressed
from voltswarm.scenarios.faults import PlacedFault, by_bus, clock_error, clock_rate, impairments
from voltswarm.simulation.plan import Plan

_TIMER_SLACK = 1e-5  # so that rounding between two clocks never wakes an agent too early


class Swarm:
    def __init__(
        self,
        plan: Plan,
        *,
        env: simpy.Environment | None = None,
        to_coordinator: Callable[..., None] = lambda message, now: None,
        to_devices: Callable[[Command, float], None] = lambda command, now: None,
        carrier: Carrier | None = None,
        algorithm: type[Consensus] | None = None,
    ) -> None:
        self.env = env or simpy.Environment()
        self.network = Network(
            self.env,
            self._deliver,
            delay=plan.scenario.links.delay,
            round_period=plan.round_period,
            impairments=impairments(plan.scenario, plan.faults, plan.names),
            seed=plan.scenario.seed,
            carrier=carrier,
        )
        self._to_coordinator = to_coordinator
        self._to_devices = to_devices
        self._algorithm = algorithm
        self._timers: Agenda[str] = Agenda(self.env, self._wake)
        self._timer_set_for: dict[str, float] = {}  # on each agent's own clock
        self._boots = 0
        self.set_up(plan, 0.0)
        self._schedule_faults()

    def set_up(self, plan: Plan, now: float) -> None:
        """Start the plan's agents, in place of any others."""
        self._plan = plan
        self.agents: dict[str, Agent] = {}  # the live ones
        self._retired_boots = self._boots  # what these sent is about another tree
        clock_faults = by_bus(plan.faults, "clock_offset", "clock_drift")
        self._clock_faults = {plan.names[bus]: faults for bus, faults in clock_faults.items()}
        self._forgeries = {plan.names[bus]: faults for bus, faults in by_bus(plan.faults, "forge").items()}
        # A change of configuration restarts an agent, as a crash does.
        restarting = by_bus(plan.faults, "crash", "impedance", "lie")
        self._restarting_faults = {
            bus: faults for bus, faults in restarting.items() if bus in plan.model.agents
        }
        self._active_faults: dict[int, list[PlacedFault]] = {bus: [] for bus in self._restarting_faults}
        for bus in plan.agents.values():
            self._start(bus, now)

    def measure(self, readings: list[Reading], now: float) -> None:
        """Give each live agent its reading."""
        self._apply_faults(now)
        self.network.hand_over([(each.bus, each) for each in readings if each.bus in self.agents], now)

    def estimates(self) -> list[Estimate]:
        return [agent.estimate() for agent in self.agents.values()]

    def _schedule_faults(self) -> None:
        changes: Agenda[None] = Agenda(self.env, lambda _, now: self._apply_faults(now))
        for placed in self._plan.faults:
            for time in {placed.fault.start, placed.fault.until} - {inf}:
                changes.at(time)

    def _apply_faults(self, now: float) -> None:
        for bus, faults in self._restarting_faults.items():
            active = [placed for placed in faults if placed.active(now)]
            if active == self._active_faults[bus]:
                continue
            self._active_faults[bus] = active
            self.agents.pop(self._plan.names[bus], None)
            if all(placed.fault.kind != "crash" for placed in active):
                self._start(bus, now)
        for name in self._clock_faults:
            if name in self.agents:
                self._set_timer(name, self.agents[name], now)

    def _start(self, bus: int, now: float) -> None:
        self._boots += 1
        name = self._plan.names[bus]
        config = self._plan.faulty_config(bus, self._active_faults.get(bus, []))
        agent = Agent(config, self._boots, self._clock_of(name, now), self._algorithm)
        self.agents[name] = agent
        self._set_timer(name, agent, now)

    def _clock_of(self, name: str, now: float) -> float:
        if name not in self._clock_faults:
            return now
        return now + clock_error(self._clock_faults[name], now)

    def _set_timer(self, name: str, agent: Agent, now: float) -> None:
        time = agent.wake_at
        self._timer_set_for[name] = time
        if name in self._clock_faults:
            ahead = self._clock_of(name, now) - now
            time = now + (time - ahead - now) / clock_rate(self._clock_faults[name], now) + _TIMER_SLACK
        self._timers.at(time if time > now else now).append(name)

    def _send(self, messages: list[Addressed], now: float) -> None:
        step = self._plan.scenario.links.quantisation
        if step or self._forgeries:
            forged = {
                name: sum(placed.fault.value or 0 for placed in faults if placed.active(now))
                for name, faults in self._forgeries.items()
            }
            messages = tampered(messages, forged, step)
        self.network.send(messages, now)

    def _wake(self, names: list[str], now: float) -> None:
        sent: list[Addressed] = []
        for name in names:
            agent = self.agents.get(name)
            own_time = self._clock_of(name, now) if self._clock_faults else now
            # A timer cannot be cancelled, so one that has since been moved fires for nothing.
            if agent is not None and agent.wake_at <= own_time:
                sent += agent.tick(own_time)
                self._set_timer(name, agent, now)
        if sent:
            self._send(sent, now)

    def _deliver(self, messages: list[Addressed], now: float) -> None:
        sent: list[Addressed] = []
        for name, message in messages:
            if name is None:
                if type(message) is Command:
                    self._to_devices(message, now)
                else:
                    self._to_coordinator(message, now)
                continue
            agent = self.agents.get(name)
            if agent is None:
                continue
            if self._retired_boots and type(message) is Peer and message.boot <= self._retired_boots:
                continue
            own_time = self._clock_of(name, now) if self._clock_faults else now
            sent += agent.receive(message, own_time)
            if agent.wake_at != self._timer_set_for[name]:
                self._set_timer(name, agent, now)
        if sent:
            self._send(sent, now)
