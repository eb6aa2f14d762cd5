"""What commit 7dd4495 wrote still works: a deployment folder, and each message of version 1.

deployment/site is that commit's `deploy` of a five-bus feeder with a load profile, less its secrets.
deployment/messages.jsonl is from that commit's encoder. Never write either again with newer code.
"""

import json
import shutil
from pathlib import Path

import pytest
from deployed import PATIENCE_S, Processes, is_exact, recorded, wait_until
from mosquitto_broker import find_program, free_port, wait_for_port

from voltswarm.broker import mosquitto
from voltswarm.broker.certificates import make_certificates
from voltswarm.broker.messages import decode_any, encode

PINNED = Path(__file__).with_name("7dd4495") / "deployment"
PINNED_PORT = "8883"
PROFILE = [0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 0.9, 0.8]
MOST_RUNS = 10
PAYLOADS = (PINNED / "messages.jsonl").read_bytes().splitlines()


def kind_of(payload):
    message = json.loads(payload)
    return message.get("body", message)["type"]


@pytest.mark.parametrize("payload", [each for each in PAYLOADS if kind_of(each) != "inflow"], ids=kind_of)
def test_a_released_message_is_decoded_whole_and_encoded_alike(payload):
    message = json.loads(payload)
    message.get("body", {}).pop("ladder", None)  # like `inflow`, it passed only between agents
    assert json.loads(encode(decode_any(payload))) == message


def move_to_port(site, port):
    for file in [*site.rglob("config.json"), site / "deployment.json"]:
        file.write_text(file.read_text().replace(f"127.0.0.1:{PINNED_PORT}", f"127.0.0.1:{port}"))
    config = site / "broker" / "mosquitto.conf"
    config.write_text(config.read_text().replace(f"listener {PINNED_PORT}", f"listener {port}"))


def add_secrets(site):
    certificates = make_certificates(["127.0.0.1"])
    accounts = []
    for config in site.rglob("config.json"):
        user = json.loads(config.read_text())["user"]
        account = mosquitto.new_account(user, mosquitto.Rights(read=[], write=[]))  # the pinned acl has them
        accounts.append(account)
        config.with_name("password").write_text(f"{account.password}\n")
        config.with_name("ca.pem").write_text(certificates.authority)
    (site / "broker" / "passwords").write_text(mosquitto.passwords_text(accounts))
    (site / "broker" / "broker.pem").write_text(certificates.certificate)
    (site / "broker" / "broker.key").write_text(certificates.key)


def test_a_released_deployment_folder_still_runs(tmp_path):
    """All eight samples must come out right. On a busy machine that may take the field several runs."""
    find_program()
    site = shutil.copytree(PINNED / "site", tmp_path / "site")
    (site / "runs").mkdir()  # git keeps no empty folder
    port = free_port()
    move_to_port(site, port)
    add_secrets(site)
    commands = json.loads((site / "deployment.json").read_text())["commands"]
    exact = {}

    with Processes(tmp_path) as processes:
        wait_for_port(port, processes.start("broker", *commands["broker"], cwd=site))
        processes.start("central", *commands["central"], cwd=site)
        processes.start("agents", *commands["agents-1"], cwd=site)
        for number in range(1, 1 + MOST_RUNS):
            run = site / "runs" / f"run-{number}"
            field = processes.start("field", *commands["field"], "--wait", PATIENCE_S, cwd=site)
            wait_until(lambda run=run: recorded(run)[0].get("finished"), "the end of the run")
            assert field.wait(PATIENCE_S) == 0
            _, rows = recorded(run)
            assert [row["sample"] for row in rows] == list(range(len(PROFILE)))
            concluded = [row for row in rows if None not in (row["loading_agents"], row["loading_true"])]
            # A sample may be left unsettled, but never wrong.
            for row in concluded:
                assert row["loading_agents"] == pytest.approx(row["loading_true"], abs=0.002)
            exact |= {row["sample"]: row for row in concluded if is_exact(row)}
            if len(exact) == len(PROFILE):
                break
        processes.stop("broker")

    assert sorted(exact) == list(range(len(PROFILE)))
    assert [exact[sample]["state"] for sample in sorted(exact)] == [*["safe"] * 5, "warning", "safe", "safe"]
    # Every load follows the profile file, and so does the loading.
    at_peak = [row["loading_true"] / PROFILE[sample] for sample, row in exact.items()]
    assert at_peak == pytest.approx([at_peak[0]] * len(PROFILE), rel=1e-4)
