"""Voltswarm: distributed voltage-stability monitoring, simulated.

The names in `__all__` are the public API. They load on first use, so that the command line and an
agent's process start without the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voltswarm.agents.checks.detector import Detector as Detector
    from voltswarm.agents.consensus.base import Consensus as Consensus
    from voltswarm.agents.control.base import Controller as Controller
    from voltswarm.analysis.advice.api import advise as advise
    from voltswarm.analysis.assessment.api import assess as assess
    from voltswarm.analysis.boundary.api import boundary as boundary
    from voltswarm.analysis.distance.api import distance as distance
    from voltswarm.analysis.headroom.api import headroom as headroom
    from voltswarm.analysis.margin.api import margin as margin
    from voltswarm.analysis.papers.api import reproduce as reproduce
    from voltswarm.analysis.placement.api import place as place
    from voltswarm.analysis.screening.api import screen as screen
    from voltswarm.bundled import catalogue as catalogue
    from voltswarm.bundled import init as init
    from voltswarm.convergence.api import consensus as consensus
    from voltswarm.deployment.status import status as status
    from voltswarm.deployment.writer import deploy as deploy
    from voltswarm.estimation.zones.zone import Channel as Channel
    from voltswarm.grid.continuation import find_nose as find_nose
    from voltswarm.grid.errors import BrokerError as BrokerError
    from voltswarm.grid.errors import InputError as InputError
    from voltswarm.grid.errors import NotApplicableError as NotApplicableError
    from voltswarm.grid.errors import SolverError as SolverError
    from voltswarm.grid.errors import VoltswarmError as VoltswarmError
    from voltswarm.grid.model import Grid as Grid
    from voltswarm.grid.powerflow import power_flow as power_flow
    from voltswarm.grid.synthetic import synthetic_feeder as synthetic_feeder
    from voltswarm.inspection.api import inspect as inspect
    from voltswarm.readers.grids.formats import load_grid as load_grid
    from voltswarm.record.run import Run as Run
    from voltswarm.record.run import open_run as open_run
    from voltswarm.results.export import export as export
    from voltswarm.results.plot import plot as plot
    from voltswarm.results.report import report as report
    from voltswarm.results.watch import watch as watch
    from voltswarm.scenarios.reader import load_scenario as load_scenario
    from voltswarm.scenarios.schema import Scenario as Scenario
    from voltswarm.scenarios.sensor_faults import SensorFault as SensorFault
    from voltswarm.simulation.runner import run as run
    from voltswarm.sweeps.runner import sweep as sweep

_HOMES = {
    "BrokerError": "grid.errors",
    "InputError": "grid.errors",
    "NotApplicableError": "grid.errors",
    "SolverError": "grid.errors",
    "VoltswarmError": "grid.errors",
    "Grid": "grid.model",
    "load_grid": "readers.grids.formats",
    "inspect": "inspection.api",
    "power_flow": "grid.powerflow",
    "find_nose": "grid.continuation",
    "synthetic_feeder": "grid.synthetic",
    "assess": "analysis.assessment.api",
    "headroom": "analysis.headroom.api",
    "advise": "analysis.advice.api",
    "screen": "analysis.screening.api",
    "distance": "analysis.distance.api",
    "margin": "analysis.margin.api",
    "boundary": "analysis.boundary.api",
    "reproduce": "analysis.papers.api",
    "place": "analysis.placement.api",
    "Consensus": "agents.consensus.base",
    "Controller": "agents.control.base",
    "Detector": "agents.checks.detector",
    "SensorFault": "scenarios.sensor_faults",
    "Channel": "estimation.zones.zone",
    "Scenario": "scenarios.schema",
    "load_scenario": "scenarios.reader",
    "run": "simulation.runner",
    "consensus": "convergence.api",
    "catalogue": "bundled",
    "init": "bundled",
    "Run": "record.run",
    "open_run": "record.run",
    "report": "results.report",
    "plot": "results.plot",
    "export": "results.export",
    "watch": "results.watch",
    "sweep": "sweeps.runner",
    "deploy": "deployment.writer",
    "status": "deployment.status",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'voltswarm' has no attribute {name!r}")
    return getattr(import_module(f"voltswarm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
