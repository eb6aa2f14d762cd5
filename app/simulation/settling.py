"""Measures how long the agents take to agree on the mean of the terms that they hold."""

from math import fsum, inf

from voltswarm.agents.agent import Agent
from voltswarm.scenarios.load import Process
from voltswarm.simulation.swarm import Swarm


class Settling:
    """Looks once a round during one sample. `after` stays None if they never get there."""

    def __init__(self, swarm: Swarm, round_period: float, until: float, tolerance: float) -> None:
        self.after: float | None = None
        self._swarm, self._tolerance = swarm, tolerance
        self._laggard: str | None = None
        self._mean = inf
        swarm.env.process(self._watch(round_period, until))

    def _watch(self, round_period: float, until: float) -> Process:
        env = self._swarm.env
        start, rounds = env.now, 0
        while (look := start + (rounds + 0.9) * round_period) < until:
            yield env.timeout(look - env.now)
            rounds += 1
            if self._settled():
                self.after = rounds * round_period
                return

    def _settled(self) -> bool:
        agents = self._swarm.agents
        # While the worst agent of the last look is still off, the others need not be asked.
        if self._laggard in agents and self._tolerance < self._error(agents[self._laggard]) < inf:
            return False
        terms = [agent.terms for agent in agents.values()]
        if None in terms or not (lines := sum(each.lines for each in terms if each)):
            return False
        self._mean = fsum(each.total for each in terms if each) / lines
        self._laggard = max(agents, key=lambda name: self._error(agents[name]))
        return self._error(agents[self._laggard]) <= self._tolerance

    def _error(self, agent: Agent) -> float:
        value = agent.vsia
        return inf if value is None else abs(value - self._mean)
