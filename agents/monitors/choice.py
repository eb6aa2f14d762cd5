"""Which monitor an agent runs. A new kind is added here, and the runtime stays as it is."""

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.links import Links
from voltswarm.agents.monitors.base import Monitor


def monitor_for(config: AgentConfig, links: Links) -> Monitor:
    """The monitors need the numerical libraries, so each is imported only when it is chosen."""
    if config.quick:
        from voltswarm.agents.monitors.staged import StagedMonitor

        return StagedMonitor(config, links)
    from voltswarm.agents.monitors.zone.cover import CoveringMonitor

    return CoveringMonitor(config, links)
