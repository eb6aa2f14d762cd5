import json
import os
import stat
from dataclasses import replace
from unittest import mock

import jsonschema
import pytest
from deployed import small_scenario

import voltswarm
from voltswarm import InputError
from voltswarm.broker.schema import message_schema
from voltswarm.deployment.brokering import parse_listener
from voltswarm.deployment.hosting import Host
from voltswarm.deployment.inputs import unpack
from voltswarm.deployment.party import Logins, find_agents, read_party


@pytest.fixture
def deploy(tmp_path):
    def call(keys=(), **options):
        return voltswarm.deploy(small_scenario(tmp_path, **dict(keys)), out=tmp_path / "site", **options)

    return call


def test_an_agents_folder_holds_only_its_own_lines_and_login(deploy):
    folder = deploy(speed=30).folder
    own = folder / "agents" / "bus-3"
    assert {path.name for path in own.iterdir()} == {"config.json", "password", "ca.pem"}
    config = read_party(own).agent
    assert [(line.to, line.r) for line in (config.feed, *config.lines)] == [("2", 0.05), ("4", 0.06)]
    assert "0.08" not in (own / "config.json").read_text()  # the line to bus 5
    assert config.sample_period == 2
    passwords = {path: path.read_text().strip() for path in folder.rglob("password")}
    assert len(set(passwords.values())) == 2 * 5 + 4
    for path in filter(lambda each: each.is_file(), folder.rglob("*")):
        if path in passwords or path.suffix == ".key":
            assert stat.S_IMODE(path.stat().st_mode) == 0o600
        else:
            assert not any(password in path.read_text() for password in passwords.values())
    assert (folder / ".gitignore").read_text().endswith("\n*\n")


def test_deploy_warns_of_reactive_limits_that_the_agents_will_not_know(tmp_path):
    scenario = {"grid": "case4_dist", "reactive_limits": False}
    notes = voltswarm.deploy(scenario, out=tmp_path, field=False).manifest.notes
    assert any("reactive_limits" in note for note in notes)


def test_bus_ids_stay_text_in_folders_users_and_access_rules(tmp_path):
    ids = ["../up", "a/#", "A", "a", "x\nuser admin", "+"]
    grid = replace(voltswarm.synthetic_feeder(6), bus_ids=tuple(ids))
    with mock.patch("voltswarm.simulation.plan.load_grid", return_value=grid):
        folder = voltswarm.deploy({"grid": "odd", "site": "a b/#"}, out=tmp_path / "site").folder
    agents = find_agents([folder], None)
    assert sorted(party.agent.bus for _, party in agents) == sorted(ids)
    assert len({path.name.lower() for path, _ in agents}) == 6
    rules = (folder / "broker" / "acl").read_text().splitlines()
    assert all(len(line.split()) == 2 for line in rules if line.startswith("user"))
    assert "topic write voltswarm/a%20b%2F%23/estimate/%2B" in rules
    assert "user admin" not in rules


def test_the_folder_stands_alone_once_written(tmp_path, deploy):
    (tmp_path / "load.csv").write_text("time [min],feeder\n0,0.5\n1,0.25\n")
    (tmp_path / "mine.py").write_text("from voltswarm.agents.consensus.averaging import Metropolis as Mine\n")
    keys = {"load": {"profile": {"file": str(tmp_path / "load.csv")}}, "duration": 120}
    written = deploy(keys | {"consensus": {"algorithm": f"{tmp_path}/mine.py:Mine"}}).folder
    for name in ("load.csv", "mine.py", "five.m"):
        (tmp_path / name).unlink()
    moved = written.rename(tmp_path / "moved")
    plan, _ = unpack(moved / "field")
    first, second = plan.plant().samples()
    assert first.load_mw == pytest.approx(2 * second.load_mw)
    folder, party = find_agents([moved], "2")[0]
    assert Host(folder, party, party.agent, Logins(None)).connection.dropped == {}


def test_what_is_not_applied_is_said_and_left_out_of_the_scoring(deploy):
    faults = [
        {"kind": "crash", "bus": 3},
        {"kind": "bias", "bus": 4, "quantity": "voltage", "value": 0.1},
        {"kind": "impedance", "bus": 3, "value": 1.0},
        {"kind": "lie", "bus": 2, "start": 60},
    ]
    deployment = deploy({"fault": faults, "links": {"loss": 0.2}})
    assert "NOT applied in a deployment: crash, lie." in deployment.manifest.notes[0]
    assert "[links]" in deployment.manifest.notes[1]
    plan, notes = unpack(deployment.folder / "central")
    assert [placed.fault.kind for placed in plan.faults] == ["bias", "impedance"]
    assert notes == deployment.manifest.notes
    assert read_party(deployment.folder / "agents" / "bus-3").agent.lines[0].r == 0.12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speed": 10_000}, "need at least .* s to agree; use a speed of 60 or less"),
        ({"speed": 0}, "speed must be"),
        ({"speed": float("nan")}, "speed must be"),
        ({"speed": float("inf")}, "speed must be"),
        ({"processes": 0}, "at least one process"),
        ({"listen": "nowhere"}, "HOST:PORT"),
        ({"broker": "mqtt://me:word@127.0.0.1"}, "leave the login out"),
        ({"broker": "mqtt://127.0.0.1", "listen": "1883"}, "not both"),
        ({"ca_file": "ca.pem"}, "for an existing broker"),
        ({"replay": "absent.csv"}, "absent.csv"),
        ({"replay": "absent.csv", "field": False}, "cannot be left out"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, deploy, options, message):
    with pytest.raises(InputError, match=message):
        deploy(**options)
    assert not (tmp_path / "site").exists()


def test_a_tight_pace_keeps_the_rounds_floor_and_says_so(deploy):
    deployment = deploy({"consensus": {"algorithm": "gossip"}}, speed=120)
    assert read_party(deployment.folder / "agents" / "bus-1").agent.round_period == 0.02
    assert "expect gaps" in deployment.manifest.notes[0]
    assert "25 rounds, not the 300" in deployment.manifest.notes[1]


def test_a_deployment_is_never_overwritten(tmp_path, cli):
    folder = voltswarm.deploy(small_scenario(tmp_path), out=tmp_path / "site").folder
    password = (folder / "field" / "password").read_text()
    with pytest.raises(InputError, match="not an empty folder"):
        voltswarm.deploy(small_scenario(tmp_path), out=folder)
    printed = json.loads(cli("deploy", "summer-day", "--out", "site", "--reuse", "--json").stdout)
    assert printed["speed"] == 60 and (folder / "field" / "password").read_text() == password


def test_agents_are_chosen_by_the_users_ids(deploy):
    folder = deploy().folder
    assert [party.agent.bus for _, party in find_agents([folder], "1, 3-4")] == ["1", "3", "4"]
    assert (
        len(find_agents([folder / "agents" / "bus-2" / "config.json", folder / "agents" / "bus-2"], None))
        == 1
    )
    for paths, buses, message in (
        ([folder], "2,9", "no agent for '9'"),
        ([folder / "central"], None, "not an agent's folder"),
        ([folder / "nowhere"], None, "No such file"),
    ):
        with pytest.raises(InputError, match=message):
            find_agents(paths, buses)


def test_the_environments_login_comes_first_and_tls_is_never_dropped(tmp_path, deploy, monkeypatch):
    folder = deploy().folder / "central"
    party = read_party(folder)
    assert Logins(None).address_of(folder, party).password == (folder / "password").read_text().strip()
    (tmp_path / "word").write_text("from a file\n")
    monkeypatch.setenv("VOLTSWARM_MQTT_PASSWORD_FILE", str(tmp_path / "word"))
    monkeypatch.setenv("VOLTSWARM_MQTT_USER", "me")
    address = Logins(None).address_of(folder, party)
    assert (address.user, address.password) == ("me", "from a file")
    assert address.tls.check_hostname and "from a file" not in f"{address} {address!r}"
    with pytest.raises(InputError, match="set up for TLS"):
        Logins("mqtt://127.0.0.1").address_of(folder, party)


def test_a_listener_is_a_host_and_a_port():
    assert parse_listener("8883") == ("127.0.0.1", 8883)
    assert parse_listener("[::1]:8883") == ("::1", 8883)
    for text in (
        "",
        "host",
        "host:0",
        "host:99999",
        "me@host:1",
        "host:1/path",
        "host\nallow_anonymous true:1",
    ):
        with pytest.raises(InputError):
            parse_listener(text)


def test_the_published_schema_accepts_each_sensors_example(deploy):
    validator = jsonschema.Draft202012Validator(message_schema())
    examples = [json.loads(path.read_text()) for path in deploy().folder.glob("sensors/*/example.json")]
    assert len(examples) == 5
    for example in examples:
        validator.validate(example)
        validator.validate(example | {"time": "2024-06-21T17:00:00Z"})
        assert not validator.is_valid(example | {"units": {"p": "hp"}})


def test_every_file_reaches_the_disk(deploy, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    folder = deploy().folder
    assert synced >= {path.stat().st_ino for path in (folder, *folder.rglob("*"))}
