"""Commands in a deployment, on real processes and Mosquitto."""

import json
import time

from deployed import Processes, Site, payloads, recorded, small_scenario, wait_until

import voltswarm

PERIOD = 2.0
ACT = {"control": {"mode": "act"}}


def test_real_devices_get_advice_only_unless_acting_is_asked_for_by_name(tmp_path):
    scenario = small_scenario(tmp_path, **ACT)
    advised = voltswarm.deploy(scenario, out=tmp_path / "advised", field=False)
    assert "advice only" in " ".join(advised.manifest.notes)
    assert "write voltswarm/demo/command" not in (advised.folder / "broker" / "acl").read_text()
    assert not (advised.folder / "devices").exists()

    acting = voltswarm.deploy(
        scenario, out=tmp_path / "acting", field=False, overrides={"control.mode": "act"}
    )
    assert "voltswarm/demo/command/load.4/4" in (acting.folder / "devices/load-4/README.txt").read_text()
    assert json.loads((acting.folder / "devices/load-4/example.json").read_text())["device"] == "load.4"


def test_only_a_zones_agent_commands_its_device_and_each_device_hears_only_its_own(tmp_path):
    site = Site(tmp_path / "site", small_scenario(tmp_path, **ACT))
    with Processes(tmp_path) as processes:
        site.start_broker(processes)
        heard = site.listen(processes, "device", party="devices/load-4")
        for party in ("agents/bus-3", "sensors/bus-4", "devices/load-3", "central", "field", "viewer"):
            for topic in ("command/load.4/4", "command/load.4/3"):
                site.publish(party, topic, {"from": party})
        site.publish("agents/bus-3", "command/load.3/3", {"from": "its own agent"})
        site.publish("agents/bus-4", "command/load.4/4", {"from": "its own agent"})
        wait_until(heard, "the rightful command")
        assert [topic for topic, _ in heard()] == [f"{site.root}/command/load.4/4"]
        assert payloads(heard()) == [{"from": "its own agent"}]


def test_whatever_is_killed_each_device_is_released_or_commanded_again_within_three_samples(tmp_path):
    site = Site(tmp_path / "site", small_scenario(tmp_path, load={"scale": 1.05}, **ACT), speed=60 / PERIOD)
    commands = {
        "field": ["field", site.folder, "--wait", 0],
        "agents": ["agent", site.folder],
        "central": ["central", site.folder],
    }

    def sample_now():
        return int((time.time() - recorded(site.run)[0]["deployment"]["start_unix_s"]) / PERIOD)

    def await_relief():
        since = sample_now() + 1
        wait_until(lambda: any(row["curtailed_kw"] for row in recorded(site.run)[1][since:]), "relief")

    with Processes(tmp_path) as processes:
        site.start_broker(processes)
        heard = site.listen(processes, "viewer")
        for name, arguments in commands.items():
            processes.start(name, *arguments)
        wait_until(lambda: recorded(site.run)[1], "a first sample")
        await_relief()
        assert min(row["loading_true"] or 1 for row in recorded(site.run)[1]) < 0.76

        processes.kill("central")
        killed = time.time()
        wait_until(
            lambda: [each for each in payloads(heard("command/")) if each["time"] > killed], "a command"
        )
        processes.start("central", *commands["central"])
        await_relief()

        for victims in (["agents"], ["broker", "agents"]):
            for name in victims:
                processes.kill(name)
            released = sample_now() + 3
            if "broker" in victims:
                site.start_broker(processes)

            def known(released=released):
                return [row for row in recorded(site.run)[1][released:] if row["loading_true"]]

            assert not any(row["curtailed_kw"] for row in wait_until(known, "the third sample"))
            processes.start("agents", *commands["agents"])
            await_relief()
