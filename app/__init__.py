"""Voltswarm: distributed voltage-stability monitoring, simulated.

The names in `__all__` are the public API. They load on first use, so that the command line and an
agent's process start without the numerical libraries.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "BrokerError": "grid.errors",
    "InputError": "grid.errors",
    "NotApplicableError": "grid.errors",
    "SolverError": "grid.errors",
    "VoltswarmError": "grid.errors",
    "Grid": "grid.model",
    "load_grid": "grid.readers.loading",
    "power_flow": "grid.powerflow",
    "find_nose": "grid.continuation",
    "synthetic_feeder": "grid.synthetic",
    "assess": "analysis.assessment",
    "screen": "analysis.screening",
    "distance": "analysis.dc_distance",
    "margin": "analysis.geometric_margin",
    "boundary": "analysis.boundaries",
    "reproduce": "analysis.reproduction",
    "Consensus": "agents.consensus",
    "load_scenario": "scenarios.loading",
    "run": "simulation.runner",
    "consensus": "simulation.convergence",
    "catalogue": "bundled",
    "init": "bundled",
    "open_run": "results",
    "report": "reporting.page",
    "export": "reporting.tables",
    "watch": "reporting.live",
    "sweep": "sweeps.runner",
    "deploy": "deployment.writer",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'voltswarm' has no attribute {name!r}")
    return getattr(import_module(f"voltswarm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
