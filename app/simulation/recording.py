"""What goes into a run's record, in a simulation and in a deployment alike."""

from collections.abc import Collection
from typing import Any

import numpy as np

from voltswarm.broker.messages import Estimate
from voltswarm.central.coordinator import Findings
from voltswarm.central.swarm import swarm_columns, worst_state
from voltswarm.grid.arrays import Floats
from voltswarm.record.columns import Row
from voltswarm.record.grid_data import grid_to_data
from voltswarm.record.store import RunWriter, flag_rows
from voltswarm.record.switching import stages_to_data
from voltswarm.simulation.plan import Plan


def run_meta(plan: Plan, transport: str, notes: list[str]) -> dict[str, Any]:
    faults = [
        {
            "kind": placed.fault.label,
            "measurement": placed.fault.acts_on in ("sensor", "agent data"),
            "buses": [plan.names[bus] for bus in placed.buses],
            "links": placed.links,
            "quantity": placed.fault.quantity,
            "phase": placed.fault.phase,
            "value": placed.fault.value,
            "start": placed.fault.start,
            "end": placed.fault.end,
        }
        for placed in plan.faults
    ]
    meta = {
        "scenario": plan.scenario.as_data(),
        "seed": plan.scenario.seed,
        "grid": grid_to_data(plan.grid),
        "name": plan.name,
        "agents": len(plan.agents),
        "transport": transport,
        "round_period": plan.round_period,
        "alarm": plan.alarm,
        "faults": faults,
        "notes": notes,
    }
    if not plan.scenario.meters.everywhere:
        voltage_only = plan.model.metering.voltage_only
        meta["meters"] = {
            name: "voltage" if bus in voltage_only else "full" for name, bus in plan.agents.items()
        }
    if plan.stages:
        meta["stages"] = stages_to_data(plan.stages)
    return meta


def record_sample(
    writer: RunWriter,
    names: list[str],
    sample: int,
    row: Row,
    estimates: Collection[Estimate],
    findings: Findings,
    voltage: Floats | None,
    controls: Floats | None = None,
    phases: Floats | None = None,
    readings: bytes | None = None,
) -> None:
    """Commit one sample. `row` holds the columns that neither the agents nor the coordinator fill."""
    held = {estimate.bus: estimate.vsia for estimate in estimates}
    flags = flag_rows("agents", (suspect for estimate in estimates for suspect in estimate.suspects))
    flags += flag_rows("coordinator", findings.suspects)
    for finding in ("late", "missing", "unobservable"):
        buses = getattr(findings, finding)
        # When all are affected the timeline's count says so, and a row each would only fill the record.
        flags += [(bus, finding, "coordinator") for bus in buses if len(buses) < len(names)]
    delivered = worst_state(findings.estimates.values())
    row = {"gap": 0, "state_delivered": delivered, **swarm_columns(estimates), **findings.columns, **row}
    vsia = np.array([held.get(name) for name in names], float)
    writer.append(sample, row, voltage, vsia, flags, controls, phases, readings)
