"""The reconnecting client, and what stands between it and the agent or the record."""

import asyncio
import getpass
import json
import time
from pathlib import Path

import jsonschema
import pytest
from deployed import PATIENCE_S, Processes, small_scenario
from mosquitto_broker import free_port, plain_mosquitto
from prerequisites import skip_except_in_ci

import voltswarm
from voltswarm.broker import schema
from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.client import Connection, Identity, is_alive, pause_after
from voltswarm.broker.messages import Estimate, Hello, Peer, Reading, Status, Tally
from voltswarm.broker.messages.codec import decode_arrival
from voltswarm.deployment.census import Census
from voltswarm.deployment.hosting import BOOT, Host, Repeats, next_boot
from voltswarm.deployment.party import Logins, read_party
from voltswarm.grid.errors import BrokerError
from voltswarm.simulation.plan import make_plan

ROOT = Path(__file__).parents[3]


async def test_a_queue_keeps_the_newest_for_a_broker_that_comes_late(tmp_path):
    """On the embedded broker, which `voltswarm broker` starts when it is given no deployment."""
    port, received = free_port(), asyncio.Queue()
    identity, filters = Identity("me", "site", "field", None, 1), ["voltswarm/site/reading/+"]
    connection = Connection(
        BrokerAddress("127.0.0.1", port),
        identity,
        filters,
        received.put_nowait,
        sample_period=1,
        queue_limit=3,
    )
    for moment in range(10):
        connection.publish(Reading("7", moment))
    connection.publish(Peer("7", 1, 1, Hello()), "8")
    assert connection.dropped == {"overflow": 7, "offline": 1}
    running = asyncio.create_task(connection.run())
    with Processes(tmp_path) as processes:
        processes.start("broker", "broker", "--listen", port)
        async with asyncio.timeout(PATIENCE_S):
            assert [(await received.get()).time for _ in range(3)] == [7, 8, 9]
        running.cancel()
        await asyncio.wait([running])
        processes.stop("broker")


async def test_a_refused_subscription_is_an_error(tmp_path):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        skip_except_in_ci("Mosquitto's dynamic security plugin is not installed")
    rules = tmp_path / "rules.json"
    rules.write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    settings = [f"plugin {plugin}", f"plugin_opt_config_file {rules}", f"user {getpass.getuser()}"]
    with plain_mosquitto(tmp_path, *settings) as (port, _):
        connection = Connection(
            BrokerAddress("127.0.0.1", port),
            Identity("me", "site", "field", None, 1),
            ["voltswarm/site/reading/7"],
            print,
            sample_period=1,
            queue_limit=3,
        )
        with pytest.raises(BrokerError, match="refused the subscription to voltswarm/site/reading/7"):
            await asyncio.wait_for(connection.run(), PATIENCE_S)


async def test_one_message_sent_again_and_again_is_explained(tmp_path, caplog):
    scenario = small_scenario(tmp_path, sample_period=0.2, sensors={"noise": {"voltage": 0.002}})
    with plain_mosquitto(tmp_path) as (port, _):
        site = voltswarm.deploy(
            scenario, out=tmp_path / "site", field=False, broker=f"127.0.0.1:{port}"
        ).folder
        party = read_party(site / "agents/bus-4")
        host = Host(site / "agents/bus-4", party, party.agent, Logins(None))
        running = asyncio.create_task(host.connection.run())
        example = (site / "sensors/bus-4/example.json").read_bytes()
        async with asyncio.timeout(PATIENCE_S), BrokerAddress("127.0.0.1", port).client("meter") as meter:
            while not host.connection.dropped["frozen"]:
                await meter.publish("voltswarm/demo/reading/4", example)
                await asyncio.sleep(0.1)
        running.cancel()
        await asyncio.wait([running])
    assert "(frozen) from meter 4: the very same voltage came three times running" in caplog.text


@pytest.mark.parametrize(("state", "sent"), [("safe", 1), ("warning", 2)])
async def test_a_sample_that_is_over_is_revised_only_for_an_alarm(tmp_path, state, sent):
    """As when meters are spread over the period. The coordinator would count it as late."""
    folder = (
        voltswarm.deploy(small_scenario(tmp_path), out=tmp_path / "site", field=False).folder / "agents/bus-4"
    )
    party = read_party(folder)
    host = Host(folder, party, party.agent, Logins(None))
    published = []
    host.connection.publish = lambda message, receiver: published.append(message)
    host._send([(None, Estimate("4", 10, 610, "safe", "loading", -0.2, 0, 1))], now=610)
    host._send([(None, Estimate("4", 10, 663, state, "loading", -0.21, 0, 1))], now=663)
    host._timer.cancel()
    assert len(published) == sent


def test_the_pause_doubles_up_to_its_limit():
    for failures, longest in ((0, 0.1), (1, 0.2), (4, 1.6), (9, 30), (10**6, 30)):
        assert longest / 2 <= pause_after(failures, 30) <= longest


def test_a_retained_online_goes_stale():
    assert is_alive(Status("field", None, True, 100, 1), 110)
    assert not is_alive(Status("field", None, True, 100, 1), 200)


def test_repetitions_are_spaced_out_but_new_messages_are_not(tmp_path):
    config = make_plan(small_scenario(tmp_path, consensus={"round": 1}, sample_period=128)).agent_config(0)
    repeats = Repeats(config)
    assert [now for now in range(100) if repeats.allows("2", Peer("1", 1, 5, Hello()), now)] == [
        0,
        8,
        24,
        56,
        88,
    ]
    assert repeats.allows("2", Peer("1", 1, 6, Hello()), 99)


def test_the_boot_rises_even_if_the_clock_was_set_back(tmp_path):
    ahead = int(1000 * (time.time() + 3600))
    (tmp_path / BOOT).write_text(str(ahead))
    assert [next_boot(tmp_path), next_boot(tmp_path)] == [ahead + 1, ahead + 2]
    (tmp_path / BOOT).write_text("")
    assert next_boot(tmp_path) == pytest.approx(1000 * time.time(), abs=600_000)


def test_the_census_counts_each_message_once_across_wills_and_restarts():
    census = Census(["7"])
    for online, moment, boot, sent in (
        (True, 1, 1, 100),  # from before the coordinator listened
        (True, 2, 1, 130),
        (False, 1, 1, 100),
        (True, 3, 1, 135),
        (True, 4, 2, 8),
        (True, 2, 1, 130),
    ):
        census.hear(Status("agent", "7", online, moment, boot, {"late": sent}, Tally(messages_sent=sent)))
    traffic, dropped = census.take()
    assert traffic["messages_sent"] == dropped["late"] == 43
    assert census.take()[0]["messages_sent"] == 0


def test_the_published_schema_is_current():
    published = json.loads(Path(schema.__file__).with_name("messages.schema.json").read_text())
    fresh = json.loads(json.dumps(schema.message_schema()))
    assert published == fresh, "run: python -m voltswarm.broker.schema > broker/messages.schema.json"


def test_the_manuals_payloads_fit_the_schema_and_bad_ones_do_not():
    validator = jsonschema.Draft202012Validator(schema.message_schema())
    validator.check_schema(validator.schema)
    page = (ROOT / "docs" / "messages.md").read_text()
    examples = [json.loads(block.partition("```")[0]) for block in page.split("```json")[1:]]
    assert len({example["type"] for example in examples}) == 7
    for example in examples:
        validator.validate(example)
        decode_arrival(json.dumps(example).encode())
        assert not validator.is_valid(example | {"v": 2})
