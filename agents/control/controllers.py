"""The controllers that come with Voltswarm. The last two are there for comparison."""

from collections.abc import Mapping
from typing import Any

from voltswarm.agents.control.base import Controller, Situation
from voltswarm.estimation.relief import RELEASE, ROOM
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.grid.plugins import check_parameters, find_plugin

_ALARMS = ("warning", "critical")


class FollowAdvice(Controller):
    """The agents' plan. With room, or in the state "unknown", it may keep relief on but adds none."""

    def decide(self, situation: Situation) -> Mapping[str, float]:
        worst = max(situation.loading or 0.0, situation.contingency_loading or 0.0)
        may_add = situation.state != "unknown" and worst > situation.target - ROOM
        return {
            each.name: each.advised if may_add else min(each.advised, each.level)
            for each in situation.devices
            if each.advised is not None
        }


class ShedEvenly(Controller):
    """From an alarm on, every load gives up the same share: that which brings the loading to the target."""

    def decide(self, situation: Situation) -> Mapping[str, float]:
        if not situation.loading:
            return {}
        levels = {}
        for load in situation.devices:
            if load.kind != "load" or not (load.level or situation.state in _ALARMS):
                continue
            left = (1 - load.share * load.level) * situation.target / situation.loading
            change = (1 - left) / load.share - load.level
            if change < 0:
                change *= RELEASE * (situation.loading < situation.target - ROOM)
            elif situation.state == "unknown":
                change = 0.0
            levels[load.name] = min(max(load.level + change, 0.0), 1.0)
        return levels


class UndervoltageRelay(Controller):
    """It sheds one more stage in each sample below its setting, and restores one from `deadband` above."""

    def __init__(self, deadband: float = 0.05, stages: int = 3) -> None:
        if not (isinstance(stages, int) and stages >= 1 and deadband >= 0):
            raise ValueError("stages must be a whole number from 1 up, and deadband not negative")
        self._deadband = deadband
        self._stages = stages
        self._shed = 0

    def decide(self, situation: Situation) -> Mapping[str, float]:
        if situation.voltage is not None:
            above = situation.voltage - situation.undervoltage
            change = (above < 0) - (above > self._deadband)
            self._shed = min(max(self._shed + change, 0), self._stages)
        return {each.name: self._shed / self._stages for each in situation.devices if each.kind == "load"}


BUILT_IN: dict[str, type[Controller]] = {
    "advice": FollowAdvice,
    "even": ShedEvenly,
    "relay": UndervoltageRelay,
}


def find_controller(name: str, parameters: Mapping[str, Any] | None) -> type[Controller]:
    if name in BUILT_IN:
        check_parameters(f"controller '{name}'", BUILT_IN[name], parameters)
        return BUILT_IN[name]
    if ":" not in name:
        hint = suggestion(name, list(BUILT_IN)) or f"; use {', '.join(BUILT_IN)} or file.py:Class"
        raise InputError(f"unknown controller '{name}'{hint}")
    return find_plugin(name, Controller, parameters)  # type: ignore[type-abstract]
