"""Measures how long the agents take to agree on the mean of the terms that they hold."""

from math import fsum

from voltswarm.agents.agent import Agent
from voltswarm.scenarios.load import Process
from voltswarm.simulation.swarm import Swarm


class Settling:
    """Looks once a round during one sample. `after` stays None if they never get there."""

    def __init__(self, swarm: Swarm, round_period: float, until: float, tolerance: float) -> None:
        self.after: float | None = None
        self._swarm, self._tolerance = swarm, tolerance
        self._unchecked: list[str] = []
        self._known_wrong: float | None = None  # all may agree on the last sample's value for many rounds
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
        first = next(iter(agents.values())).vsia if agents else None
        if first is None or first == self._known_wrong or self._someone_differs(agents, first):
            return False
        terms = [agent.terms for agent in agents.values()]
        if None in terms or not (lines := sum(each.lines for each in terms if each)):
            return False
        mean = fsum(each.total for each in terms if each) / lines
        self._known_wrong = first if abs(first - mean) > self._tolerance else None
        return all(_near(agent, mean, self._tolerance) for agent in agents.values())

    def _someone_differs(self, agents: dict[str, Agent], first: float) -> bool:
        """Carries on from the agent that differed last time, so a sample costs about one look at each."""
        self._unchecked = self._unchecked or list(agents)
        while self._unchecked:
            agent = agents.get(self._unchecked[-1])
            if agent and (not agent.terms or not _near(agent, first, 2 * self._tolerance)):
                return True
            self._unchecked.pop()
        return False


def _near(agent: Agent, value: float, tolerance: float) -> bool:
    held = agent.vsia
    return held is not None and abs(held - value) <= tolerance
