"""Turning a controller's decisions into commands.

A command expires, so relief that is to stay on is commanded anew in every sample. Whatever stops the agent or
its messages therefore releases its devices.
"""

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.control.base import Device, Situation
from voltswarm.agents.control.controllers import find_controller
from voltswarm.agents.monitors.base import Outlook
from voltswarm.broker.messages import COMMAND_LIFE, Command, Estimate
from voltswarm.grid.plugins import blamed, start_plugin


class Dispatcher:
    def __init__(self, config: AgentConfig, controller: str) -> None:
        self._config = config
        parameters = config.controller_parameters
        found = find_controller(controller, parameters)
        stream = f"{config.seed}/controller"
        self._controller = start_plugin(found, parameters, config.bus, config.neighbours, stream)
        self._given: dict[str, Command] = {}
        self.decided: int | None = None  # the last sample

    def commands(self, estimate: Estimate, outlook: Outlook, now: float) -> list[Command]:
        """Call it once in a sample."""
        self.decided = estimate.sample
        situation = self._situation(estimate, outlook, now)
        present = {each.name: each.level for each in situation.devices}
        with blamed(self._controller, "decide"):
            levels = {
                name: float(level) for name, level in (self._controller.decide(situation) or {}).items()
            }
            for name, level in levels.items():
                if name not in present or not 0 <= level <= 1:
                    raise ValueError(f"{name!r} must be a device of this zone, and {level} from 0 to 1")
        expires = (estimate.sample + COMMAND_LIFE) * self._config.sample_period
        commands = [
            Command(bus=self._config.bus, device=name, time=now, expires=expires, level=level)
            for name, level in levels.items()
            if level or present[name]
        ]
        self._given |= {each.device: each for each in commands}
        return commands

    def _situation(self, estimate: Estimate, outlook: Outlook, now: float) -> Situation:
        config = self._config
        start = estimate.sample * config.sample_period
        is_current = outlook.whole and outlook.late_sample is None
        # Advice comes a little before the alarm, but no relief begins without one.
        has_plan = is_current and bool(estimate.advice)
        advised = {each.device.name: each.level for each in outlook.actions}
        devices = []
        for each in config.zone.flexible:
            given = self._given.get(each.name)
            level = given.level if given and start < given.expires else 0.0
            planned = advised.get(each.name, 0.0) if has_plan else None
            devices.append(Device(each.name, each.kind, each.share, level, planned))
        return Situation(
            time=now,
            state=estimate.state,
            loading=outlook.loading if is_current else None,
            contingency_loading=outlook.ahead.loading if is_current and outlook.ahead else None,
            target=config.target or 0.0,
            voltage=outlook.voltage,
            undervoltage=config.alarm.undervoltage,
            devices=tuple(devices),
        )
