"""Deliveries a second through Mosquitto, against a bare aiomqtt loop that does the same averaging."""

import asyncio
import json
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import aiomqtt

from benchmarks.averaging import AGENTS, Outcome, averaging_plan, run_agents, starting_values, weights
from benchmarks.harness import Comparison, require_equal
from tests.mosquitto_broker import plain_mosquitto
from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.lockstep import mqtt_carrier
from voltswarm.simulation.plan import Plan

_ROUNDS = 200


async def _bare(plan: Plan, address: BrokerAddress) -> Outcome:
    held, mixing = starting_values(plan), weights(plan)

    async def one_round(bus: int, client: aiomqtt.Client) -> None:
        own = held[bus]
        for other in mixing[bus]:
            await client.publish(f"bare/{other}", json.dumps([bus, own.real, own.imag]))
        for _ in mixing[bus]:
            sender, total, count = json.loads((await anext(client.messages)).payload)
            held[bus] += mixing[bus][sender] * (complex(total, count) - own)

    async with AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(address.client(f"bare-{bus}")) for bus in range(AGENTS)]
        for bus, client in enumerate(clients):
            await client.subscribe(f"bare/{bus}")
        started = time.perf_counter()
        for _ in range(_ROUNDS):
            await asyncio.gather(*map(one_round, range(AGENTS), clients))
        rate = 2 * plan.graph.number_of_edges() * _ROUNDS / (time.perf_counter() - started)
    return Outcome(rate, [value.real / value.imag for value in held])


def measure() -> list[Comparison]:
    plan, pairs = averaging_plan(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        plain_mosquitto(Path(folder), "set_tcp_nodelay true") as broker,
    ):
        address = BrokerAddress("127.0.0.1", broker[0])
        for _ in range(3):
            with mqtt_carrier(address, "benchmark", plan.names) as carrier:
                ours = run_agents(plan, _ROUNDS, carrier)
            pairs.append((ours, asyncio.run(_bare(plan, address))))
    require_equal("bare aiomqtt", pairs[0][0].values, pairs[0][1].values, 1e-12)
    rate, bare = (max(each.deliveries_a_second for each in side) for side in zip(*pairs, strict=True))
    return [Comparison(f"MQTT, {AGENTS} clients", rate, "bare aiomqtt loop", bare, "msg/s", 0.75, "at least")]
