"""What each sensor's folder tells the person who sets up its meter: where to send, how often, and what."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np

from voltswarm.broker.messages import Reading
from voltswarm.broker.messages.meters import Bases
from voltswarm.broker.topics import Topics
from voltswarm.deployment.files import AUTHORITY, PASSWORD, write_json
from voltswarm.deployment.party import Party
from voltswarm.grid.feeder import Feeder
from voltswarm.simulation.plan import Plan

METER = "meter.json"
EXAMPLE = "example.json"
README = "README.txt"
# A reading is implausible above both of these. They are generous, since a true one must never be dropped.
_TIMES_SHORT_CIRCUIT = 2
_TIMES_NOMINAL = 10
_DIGITS = 7


def bases_of(feeder: Feeder) -> list[Bases]:
    """Each bus's bases, in the grid's order."""
    grid = feeder.grid
    nominal = float(np.abs(grid.load).sum() + np.abs(grid.generation).sum())
    with np.errstate(divide="ignore"):
        short_circuit = 1 / np.abs(feeder.path)
    for substation in grid.slack.tolist():
        short_circuit[substation] = short_circuit[feeder.children[substation]].sum()
    most = np.maximum(_TIMES_SHORT_CIRCUIT * short_circuit, _TIMES_NOMINAL * nominal)
    most = np.minimum(most, Bases().most_power)
    return [
        Bases(volts=1e3 * kv or None, watts=1e6 * grid.base_mva, dc=grid.dc, most_power=power)
        for kv, power in zip(grid.base_kv.tolist(), most.tolist(), strict=True)
    ]


def example_readings(plan: Plan) -> dict[str, Reading]:
    """The scenario's first sample without its faults, by bus. Sent together, they give a verdict."""
    plant = replace(plan, faults=[]).plant()
    return {reading.bus: reading for reading in plant.read(next(plant.samples()))}


def describe_meter(folder: Path, party: Party, example: Reading, bases: Bases, period: float) -> None:
    """Write the same instructions for a program and for a person. `period` is in seconds."""
    topic = Topics(party.site).of(None, example)
    three_phase = bool(example.phases)
    in_units = {
        "volts_line_to_line": bases.volts,
        "volts_line_to_neutral": bases.volts_to_neutral,
        "watts": bases.watts,
        "amperes": bases.phase_amperes if three_phase else bases.amperes,
    }
    facts = {"broker": party.broker, "user": party.user, "topic": topic, "qos": 1, "period_s": period}
    write_json(folder / METER, {**facts, "bus": example.bus, "bases": in_units})
    write_json(folder / EXAMPLE, with_units(example, bases))
    (folder / README).write_text(_instructions(party, example, topic, period, in_units), encoding="utf-8")


def with_units(reading: Reading, bases: Bases) -> dict[str, Any]:
    """A reading as a meter would send it. It has no time, so that it never goes out of date."""
    assert bases.watts is not None
    units = {"voltage": "pu", "p": "kW", "q": "kvar", "current": "pu"}
    kilowatts = bases.watts / 1e3
    scales = {"voltage": 1.0, "p": kilowatts, "q": kilowatts, "generator_q": kilowatts, "current": 1.0}
    phase_scales = dict(scales)
    if bases.volts and bases.volts_to_neutral and bases.amperes and bases.phase_amperes:
        units |= {"voltage": "V", "current": "A"}
        scales |= {"voltage": bases.volts, "current": bases.amperes}
        phase_scales |= {"voltage": bases.volts_to_neutral, "current": bases.phase_amperes}
        if not (reading.phases or bases.dc):
            units["across"] = "line-to-line"

    def scaled(part: dict[str, Any], by: dict[str, float]) -> dict[str, Any]:
        values: dict[str, Any] = {
            key: float(f"{part[key] * scale:.{_DIGITS}g}")
            for key, scale in by.items()
            if part.get(key) is not None
        }
        for group, inner in (
            ("phases", phase_scales),
            ("lines", scales),
            ("outputs", scales | {"most": kilowatts}),
        ):
            if part.get(group):
                values[group] = {name: scaled(each, inner) for name, each in part[group].items()}
        return values

    message = {"type": "reading", "bus": reading.bus, "units": units}
    message |= scaled(msgspec.to_builtins(reading), scales)
    if reading.controls:
        message["controls"] = reading.controls
    return message


def _instructions(
    party: Party, example: Reading, topic: str, period: float, in_units: dict[str, float | None]
) -> str:
    address = urlsplit(party.broker)
    command = ["mosquitto_pub", "-h", str(address.hostname), "-p", str(address.port)]
    if address.scheme == "mqtts":
        command += ["--cafile", AUTHORITY]
    command += ["-u", party.user, "-q", "1", "-t", topic, "-f", EXAMPLE]
    known = (f"{value:,.7g} {name.replace('_', ' ')}" for name, value in in_units.items() if value)
    if example.phases:
        voltage = (
            'Under "phases", "2" or "B" is phase 2 to neutral, and "1-2" or "AB" is between two phases.\n'
            'Under "controls", a tap is its ratio, and a capacitor is the share that is switched in.\n'
            'A tap may go under "taps" instead, in steps from neutral.'
        )
    else:
        voltage = 'Powers are of all phases together. "across" is "line-to-line" or "line-to-neutral".'
    return f"""\
The meter at bus {example.bus}

Broker    {party.broker}
Login     {party.user}, with the password in the file "{PASSWORD}"
Topic     {topic}, at QoS 1 and not retained
Period    every {period:g} s or more often, at any moment of the period
Per unit  1 is {"; ".join(known)}

Send what {EXAMPLE} shows, with your own values. To try it, run this in this folder:

  {shlex.join(command)} -P "$(cat {PASSWORD})"

Where the scenario declares noise, a value that repeats exactly is taken for frozen and left out.
So the example, sent again and again, makes this meter a suspect. Vary its last digits.

"p" and "q" are the bus's net demand: load less generation.
"lines" has what enters each line that this bus feeds, by the bus at its far end.
"outputs", if the example has it, is what each generating unit in this meter's zone gives.
{voltage}
Without "units", every value is per unit.

Add "time" if the meter has a clock: Unix seconds or milliseconds, or text such as 2024-06-21T17:00:00Z.
Without it a reading counts as measured when it arrives, so such a meter must never send stored readings.

"voltswarm status" on the deployment shows whether this meter is heard, and why a message was dropped.
"""
