"""Choosing between simulated links, a private broker and the user's broker."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from voltswarm.broker.network import Carrier
from voltswarm.grid.errors import InputError
from voltswarm.simulation.plan import Plan


@contextmanager
def carrier_for(plan: Plan, transport: str, broker: str | None) -> Iterator[Carrier | None]:
    if transport not in ("mqtt", "sim"):
        raise InputError(f"the transport must be 'mqtt' or 'sim', not {transport!r}")
    if transport == "sim":
        if broker is not None:
            raise InputError("a broker is used only by the 'mqtt' transport, not by 'sim'")
        yield None
        return
    # Simulated links need not wait for the MQTT libraries to load.
    from voltswarm.broker.address import parse_broker
    from voltswarm.broker.lockstep import allow_clients, mqtt_carrier
    from voltswarm.broker.private import private_broker

    allow_clients(len(plan.agents))
    with ExitStack() as stack:
        address = stack.enter_context(private_broker()) if broker is None else parse_broker(broker)
        yield stack.enter_context(mqtt_carrier(address, plan.scenario.site, list(plan.agents), plan.acts))
