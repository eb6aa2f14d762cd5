"""Finding a consensus algorithm by its name."""

from collections.abc import Mapping
from typing import Any

from voltswarm.agents.consensus.averaging import Gossip, Metropolis, PushSum
from voltswarm.agents.consensus.base import Consensus
from voltswarm.agents.consensus.trimmed import Trimmed
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.grid.plugins import check_parameters, find_plugin

# Tree sums run in every agent, so "tree" needs no class of its own.
BUILT_IN: dict[str, type[Consensus] | None] = {
    "tree": None,
    "metropolis": Metropolis,
    "push-sum": PushSum,
    "gossip": Gossip,
    "trimmed": Trimmed,
}


def find_algorithm(name: str, parameters: Mapping[str, Any] | None = None) -> type[Consensus] | None:
    """A built-in name, `module:Class` or `file.py:Class`."""
    if name in BUILT_IN:
        check_parameters(f"algorithm '{name}'", BUILT_IN[name] or object, parameters)
        return BUILT_IN[name]
    if ":" not in name:
        raise InputError(
            f"unknown algorithm '{name}': use {', '.join(BUILT_IN)} or file.py:Class"
            + suggestion(name, list(BUILT_IN))
        )
    return find_plugin(name, Consensus, parameters)  # type: ignore[type-abstract]
