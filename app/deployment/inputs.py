"""The scenario as the field and the coordinator carry it: with its own copy of every file."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from voltswarm.deployment.files import read_json, write_json
from voltswarm.record.grid_data import grid_from_data, grid_to_data
from voltswarm.scenarios.fault_schema import Fault
from voltswarm.scenarios.reader import map_paths
from voltswarm.scenarios.schema import LinkSettings, Scenario
from voltswarm.simulation.plan import Plan, make_plan

_INPUTS = "scenario.json"


def agent_buses(plan: Plan) -> dict[str, int]:
    """The buses that have a meter and an agent: each one's id, and its position in the grid."""
    return plan.agents


def deployable(scenario: Scenario, simulated: bool, may_act: bool) -> tuple[Scenario, list[str]]:
    """The scenario without what only a simulation can do, and notes that say what was left out."""

    def applies(fault: Fault) -> bool:
        # An agent's configuration is fixed, so a fault in it holds always or never.
        in_config = fault.kind in ("impedance", "lie")
        if in_config and (fault.start > 0 or fault.until < scenario.duration):
            return False
        return fault.kind == "impedance" or (simulated and fault.acts_on == "sensor")

    notes = []
    if kinds := dict.fromkeys(fault.kind for fault in scenario.fault if not applies(fault)):
        notes.append(f"These faults of the scenario are NOT applied in a deployment: {', '.join(kinds)}.")
    if scenario.links != LinkSettings():
        notes.append("The scenario's [links] settings are NOT applied: the links are the real network's.")
    if scenario.record.readings:
        notes.append("record.readings is NOT applied: only a run keeps its readings.")
    if scenario.switch:
        notes.append(
            "The scenario's [[switch]] tables are NOT applied: a deployment keeps the file's topology."
        )
    changes: dict[str, Any] = {
        "fault": tuple(filter(applies, scenario.fault)),
        "links": LinkSettings(),
        "switch": (),
    }
    if scenario.control.mode == "act" and not may_act:
        changes["control"] = scenario.control.model_copy(update={"mode": "advise"})
        notes.append(
            "The agents give advice only. They command real devices only if the deployment is written with "
            "--set control.mode=act, and a recording never."
        )
    return scenario.model_copy(update=changes), notes


def pack(plan: Plan, notes: list[str], folder: Path) -> None:
    copies: dict[str, str] = {}

    def copied(path: str) -> str:
        name = copies.setdefault(path, f"input-{len(copies) + 1}{Path(path).suffix}")
        shutil.copyfile(path, folder / name)
        return name

    scenario = plan.scenario.as_data()
    del scenario["grid"]
    map_paths(scenario, copied)
    write_json(
        folder / _INPUTS,
        {"name": plan.name, "scenario": scenario, "notes": notes, "grid": grid_to_data(plan.grid)},
    )


def unpack(folder: Path) -> tuple[Plan, list[str]]:
    inputs = read_json(folder / _INPUTS, dict[str, Any])
    scenario, grid = inputs["scenario"], grid_from_data(inputs["grid"])
    map_paths(scenario, lambda name: str(folder.absolute() / name))
    plan = make_plan(scenario | {"grid": grid.name}, grid=grid)
    return replace(plan, name=inputs.get("name")), inputs["notes"]
