"""What each flexible device's folder tells the person who sets it up: what it will receive, and must do."""

from pathlib import Path

from voltswarm.broker.messages import COMMAND_LIFE, Command
from voltswarm.broker.topics import Topics
from voltswarm.deployment.files import PASSWORD, write_json
from voltswarm.deployment.party import Party
from voltswarm.deployment.sensors import EXAMPLE, README
from voltswarm.estimation.zones.zone import Flexible

_MOST_OF = {
    "load": "{share:.0%} of the load that it would draw, at its own power factor",
    "vehicles": "{share:.0%} of the charging that it would do, to be made up later",
    "battery": "{share:.0%} of the power that it can discharge for one period",
    "inverter": "{share:.0%} of the reactive power that its rating leaves",
}


def describe_device(folder: Path, party: Party, device: Flexible, agent: str, period: float) -> None:
    """`period` is in seconds."""
    time = 1_700_000_000 // period * period
    expires = time + COMMAND_LIFE * period
    write_json(
        folder / EXAMPLE, Command(bus=agent, device=device.name, time=time, expires=expires, level=0.4)
    )
    instructions = f"""\
The flexible device {device.name}, in the zone of the agent at bus {agent}

Broker  {party.broker}
Login   {party.user}, with the password in the file "{PASSWORD}"
Topic   {Topics(party.site).command(device.name, agent)}, at QoS 1. Only that agent may write to it.

It will receive commands like {EXAMPLE}: one every {period:g} s while it is to give relief.
It is to give "level" times its most, which is {_MOST_OF[device.kind].format(share=device.share)}.

To fail safe it must:
- go back to normal at "expires", unless a newer command has come. Times are Unix seconds;
- ignore a command that has expired, is retained, or whose "time" is not later than that of the last one.

The meter at bus {agent} must report it under "outputs", as "{device.name}": the "p" and "q" that it gives,
and its "most". A load reports only while it is curtailed.
"""
    (folder / README).write_text(instructions, encoding="utf-8")
