import asyncio
import gc
import getpass
import json
import signal
import socket
import subprocess
from dataclasses import replace

import pandas as pd
import pytest
import trustme
from mosquitto_broker import find_program, free_port, plain_mosquitto

import voltswarm
from voltswarm.broker import address, lockstep
from voltswarm.broker.mosquitto import Account, Rights, passwords_text

SCENARIO = {
    "grid": "case12da",
    "duration": "20min",
    "load": {"scale": 3, "ramp_to": 7},
    "sensors": {"noise": {"voltage": 0.005, "power": 0.01}},
}
FAULTY = SCENARIO | {
    "links": {"loss": 0.2, "jitter": "20ms", "duplicate": 0.1},
    "fault": [{"kind": "crash", "bus": 5, "start": "4min", "end": "9min"}, {"kind": "nan", "bus": 8}],
}
METROPOLIS = SCENARIO | {"consensus": {"algorithm": "metropolis", "round": "10s"}}
REGULATED = SCENARIO | {"grid": "case4_dist", "reactive_limits": True, "load": {"scale": 20, "ramp_to": 80}}


def timeline(folder, scenario=SCENARIO, **options):
    return voltswarm.run(scenario, out=folder, report=False, **options).timeline


@pytest.fixture
def mosquitto(tmp_path):
    with plain_mosquitto(tmp_path) as (port, process):
        yield f"mqtt://127.0.0.1:{port}", process


@pytest.mark.parametrize(
    "scenario", [SCENARIO, FAULTY, METROPOLIS, REGULATED], ids=["tree", "faulty", "metropolis", "regulated"]
)
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_both_transports_give_the_same_timeline(tmp_path, request, monkeypatch, scenario, broker):
    monkeypatch.setenv("VOLTSWARM_PRIVATE_BROKER", "amqtt")
    url = request.getfixturevalue("mosquitto")[0] if broker == "mosquitto" else None
    over_mqtt = timeline(tmp_path / "mqtt", scenario, broker=url)
    pd.testing.assert_frame_equal(
        over_mqtt, timeline(tmp_path / "sim", scenario, transport="sim"), check_exact=True
    )


def test_an_outsider_sees_every_message_and_odd_ids_stay_in_their_level(tmp_path, mosquitto):
    grid = replace(voltswarm.load_grid("case12da"), bus_ids=("a/b", "#", "+", "Süd 1", "$x", *range(7)))
    scenario = SCENARIO | {"duration": "5min", "site": "north/+"}
    expected = int(timeline(tmp_path / "sim", scenario, grid=grid, transport="sim").messages_delivered.sum())
    at = ["-h", "127.0.0.1", "-p", mosquitto[0].rpartition(":")[2]]
    # A retained leftover shows when the listener is ready, and must not leak into the run.
    leftover = ["-t", "voltswarm/north%2F%2B/reading/3", "-r", "-m", '{"type":"reading","bus":"3","time":0}']
    subprocess.run([find_program("mosquitto_pub"), *at, *leftover], check=True)
    listen = [
        find_program("mosquitto_sub"),
        *at,
        "-v",
        "-t",
        "voltswarm/#",
        "-C",
        str(expected + 1),
        "-W",
        "60",
    ]
    with subprocess.Popen(listen, stdout=subprocess.PIPE, encoding="utf-8") as listener:
        listener.stdout.readline()
        result = timeline(tmp_path / "mqtt", scenario, grid=grid, broker=mosquitto[0])
        heard = [line.split(" ", 1) for line in listener.stdout]
    assert len(heard) == expected and result.state[0] == "safe"
    assert {json.loads(payload)["v"] for _, payload in heard} == {1}
    assert {(topic.split("/")[2], topic.count("/")) for topic, _ in heard} == {
        ("reading", 3),
        ("telemetry", 3),
        ("estimate", 3),
        ("peer", 4),
    }


def test_an_unreachable_broker_is_a_clear_error_and_leaves_no_run(cli, tmp_path):
    url = f"mqtt://me:secret@127.0.0.1:{free_port()}"
    done = cli("run", "summer-day", "--broker", url, "--out", "out", status=1)
    assert "cannot connect to the broker at mqtt://127.0.0.1" in done.stderr and "secret" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_port_that_never_answers_is_not_waited_on_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(address, "CONNECT_TIMEOUT_S", 0.3)
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        pytest.raises(voltswarm.BrokerError, match="connect"),
    ):
        timeline(tmp_path, broker=f"127.0.0.1:{mute.getsockname()[1]}")


@pytest.mark.parametrize(
    ("how", "message"), [("SIGKILL", "lost the broker"), ("SIGSTOP", "delivered nothing")]
)
def test_a_lost_broker_ends_the_run_and_keeps_its_samples(tmp_path, mosquitto, monkeypatch, how, message):
    def sabotage(done, total):
        if done == 2:
            monkeypatch.setattr(lockstep, "DELIVERY_TIMEOUT_S", 0.5)
            mosquitto[1].send_signal(getattr(signal, how))

    with pytest.raises(voltswarm.BrokerError, match=message):
        timeline(tmp_path / "run", broker=mosquitto[0], progress=sabotage)
    assert voltswarm.open_run(tmp_path / "run").summary["samples"] == 2


async def test_it_runs_inside_a_running_event_loop_as_in_a_notebook(tmp_path):
    assert asyncio.get_running_loop().is_running()
    assert len(timeline(tmp_path, SCENARIO | {"duration": "5min"})) == 1


@pytest.mark.parametrize(
    "url", ["http://localhost", "mqtt://", "mqtt://localhost:port", "mqtt://localhost/a"]
)
def test_a_malformed_url_is_bad_input(url):
    with pytest.raises(voltswarm.InputError, match="mqtt://HOST"):
        address.parse_broker(url)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # paho leaves a refused TLS socket to the collector
def test_it_runs_with_tls_and_a_login_and_says_when_either_is_refused(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    (tmp_path / "passwords").write_text(passwords_text([Account("me", "secret", Rights([], []))]))
    settings = [f"{key} {tmp_path / 'broker.pem'}" for key in ("certfile", "keyfile")]
    settings += [f"password_file {tmp_path / 'passwords'}", f"user {getpass.getuser()}"]
    short = SCENARIO | {"duration": "5min"}
    with plain_mosquitto(tmp_path, *settings) as (port, _):
        url = f"mqtts://me:secret@127.0.0.1:{port}"
        with pytest.raises(voltswarm.BrokerError, match="certificate"):
            timeline(tmp_path / "untrusted", short, broker=url)
        gc.collect()
        monkeypatch.setenv("VOLTSWARM_MQTT_CA_FILE", str(tmp_path / "ca.pem"))
        with pytest.raises(voltswarm.BrokerError, match="refused the login"):
            timeline(tmp_path / "refused", short, broker=url.replace("secret", "wrong"))
        assert timeline(tmp_path / "run", short, broker=url).state[0] == "safe"
