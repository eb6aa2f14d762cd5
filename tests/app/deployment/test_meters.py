"""Meters as they come: in volts and kilowatts, out of step, and set up from their folders alone."""

import asyncio
import json
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit
from urllib.request import urlopen, urlretrieve

import psutil
import pytest
import yaml
from deployed import PATIENCE_S, Processes, Site, payloads, recorded, small_scenario, wait_until
from mosquitto_broker import find_program, free_port

import voltswarm
from voltswarm.deployment.party import Logins, read_party
from voltswarm.deployment.status import status
from voltswarm.simulation.plan import make_plan

PERIOD = 2
STAMPS = {
    "seconds": lambda now: {"time": now},
    "milliseconds": lambda now: {"time": round(1000 * now)},
    "iso": lambda now: {"time": datetime.fromtimestamp(now, UTC).isoformat()},
    "none": lambda now: {},
}
# Each meter's offset into the period, its readings in a period, and its kind of timestamp.
METERS = {
    "1": (0.0, 2, "seconds"),
    "2": (0.3, 1, "milliseconds"),
    "3": (0.5, 1, "iso"),
    "4": (0.7, 1, "none"),
    "5": (0.85, 7, "seconds"),
}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meters")
    scenario = small_scenario(folder, sample_period=PERIOD, duration="1h", load={"scale": 0.5})
    site = Site(folder / "site", scenario, field=False)
    with Processes(folder) as processes:
        site.start_broker(processes)
        heard = site.listen(processes, "viewer", topic=f"{site.root}/+/+")
        processes.start("central", "central", site.folder)
        processes.start("agents", "agent", site.folder)
        processes.wait_for_log("agents", "connected to", 5)
        processes.wait_for_log("central", "connected to")
        truth = next(make_plan(scenario).plant().samples())
        yield SimpleNamespace(site=site, processes=processes, heard=heard, truth=truth)


async def play_meter(folder, offset, rate, stamp, stop):
    meter = json.loads((folder / "meter.json").read_text())
    example = json.loads((folder / "example.json").read_text())
    step = meter["period_s"] / rate
    async with Logins(None).address_of(folder, read_party(folder)).client(folder.name) as client:
        while not stop.is_set():
            await asyncio.sleep((offset * meter["period_s"] - time.time()) % step)
            await client.publish(meter["topic"], json.dumps(example | STAMPS[stamp](time.time())), qos=1)


@contextmanager
def meters_running(site):
    stop = threading.Event()

    async def play():
        sensors = site.folder / "sensors"
        await asyncio.gather(*(play_meter(sensors / f"bus-{bus}", *how, stop) for bus, how in METERS.items()))

    thread = threading.Thread(target=lambda: asyncio.run(play()))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def status_when(live, condition, what):
    return wait_until(lambda: condition(now := status(live.site.folder)) and now, what)


def test_the_command_in_a_sensors_folder_works_and_each_mistake_is_explained(live, cli):
    site = live.site
    folder = site.folder / "sensors" / "bus-2"
    (command,) = [
        line for line in (folder / "README.txt").read_text().splitlines() if "mosquitto_pub" in line
    ]
    subprocess.run(command, shell=True, cwd=folder, check=True, timeout=PATIENCE_S)
    for _ in range(2):
        site.publish(
            "sensors/bus-3", "reading/3", {"type": "reading", "bus": "3", "voltage": 10500, "p": 2250}
        )
    site.publish(
        "sensors/bus-4", "reading/4", {"type": "reading", "bus": "4", "time": time.time() - 2 * PERIOD}
    )

    site.publish("sensors/bus-5", "reading/5", {"type": "reading", "bus": "5", "volts": 0.98})

    def all_told(now):
        drops = {(each.receiver, each.reason, each.messages) for each in now.dropped}
        return drops >= {("agent 3", "implausible", 2), ("agent 4", "late", 1), ("agent 5", "unused key", 1)}

    now = status_when(live, all_told, "the drops")
    assert [each.bus for each in now.buses if each.meter != "never heard"] == ["2"]
    assert not now.whole
    log = live.processes.log("agents")
    assert log.count("(implausible) from meter 3: voltage = 10500 cannot be per unit") == 1
    assert "(late) from meter 4: it is stamped" in log
    assert "(unused key) from meter 5: volts is not used" in log
    text = " ".join(cli("status", site.folder).stdout.split())
    assert "5 of 5 online" in text and "never heard: 1, 3, 4, 5" in text
    assert "2 implausible, at agent 3. One from meter 3: voltage = 10500" in text


def safe_samples(live, count):
    """Waits for so many new ones in a row."""
    before = len(live.heard("summary"))

    def in_a_row():
        last = payloads(live.heard("summary"))[before:][-count:]
        return (
            len(last) == count and all(not each["gap"] and each["state"] == "safe" for each in last) and last
        )

    return wait_until(in_a_row, "whole and safe samples")


def test_meters_out_of_step_give_whole_and_safe_samples(live, cli):
    with meters_running(live.site):
        for summary in safe_samples(live, 4):
            assert summary["loading"] == pytest.approx(live.truth.loading, abs=0.01)
            assert (summary["central_state"], summary["suspects"]) == ("safe", [])
        wait_until(
            lambda: json.loads(cli("status", live.site.folder / "viewer", "--json").stdout)["whole"], "all"
        )
    status_when(live, lambda now: {each.meter for each in now.buses} == {"silent"}, "the silence")
    wait_until(lambda: payloads(live.heard("summary"))[-1]["state"] == "unknown", "unknown")


@pytest.mark.parametrize("frozen", ["central", "broker"])
def test_no_old_safe_arrives_after_a_thaw(live, frozen):
    process = psutil.Process(live.processes.named[frozen].pid)
    family = [process, *process.children()]
    with meters_running(live.site):
        safe_samples(live, 1)
        time.sleep((0.7 * PERIOD - time.time()) % PERIOD)  # the estimates are in, and the summary is not out
        for each in family:
            each.suspend()
        try:
            time.sleep(1.5 * PERIOD)
            before, thawed = len(live.heard("summary")), time.time()
        finally:
            for each in family:
                each.resume()
        safe_samples(live, 1)
    assert min(each["time"] for each in payloads(live.heard("summary"))[before:]) > thawed - 2 * PERIOD


def test_prometheus_scrapes_the_deployment_and_never_holds_a_stale_safe(live, tmp_path):
    """With the manual's own configuration, but quicker."""
    manual = (Path(__file__).parents[3] / "docs" / "control-room.md").read_text()
    config = yaml.safe_load(manual.split("```yaml")[1].partition("```")[0])
    config["global"] = {"scrape_interval": "2s", "evaluation_interval": "500ms"}
    del config["alerting"]
    port = free_port()

    def answer(query):
        with urlopen(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}") as response:
            return json.load(response)["data"]["result"]

    with voltswarm.watch(live.site.folder) as page, Processes(tmp_path) as processes:
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [urlsplit(page.url).netloc]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        urlretrieve(f"{page.url}alerts.yml", tmp_path / config["rule_files"][0])
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        command = [find_program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{port}"]
        processes.spawn("prometheus", command, cwd=tmp_path)
        processes.wait_for_log("prometheus", "Server is ready")
        with meters_running(live.site):
            loading = 'voltswarm_loading_ratio and on () voltswarm_state{state="safe"} == 1'
            (series,) = wait_until(lambda: answer(loading), "a safe sample")
            assert float(series["value"][1]) == pytest.approx(live.truth.loading, abs=0.01)
            live.processes.named["central"].send_signal(signal.SIGSTOP)
            try:
                # Frozen within a commit, it blocks the record's readers. Then the failed scrape alerts.
                blind = 'ALERTS{alertname="VoltswarmBlind"} unless on () voltswarm_state{state="safe"} == 1'
                wait_until(lambda: answer(blind), 'the alert, with no "safe" beside it')
            finally:
                live.processes.named["central"].send_signal(signal.SIGCONT)


def test_what_the_broker_drops_from_a_full_queue_reaches_the_record(live):
    site = live.site
    site.publish("sensors/bus-2", "reading/2", (site.folder / "sensors/bus-2/example.json").read_bytes())
    wait_until(lambda: recorded(site.run)[1], "the record")
    central = live.processes.named["central"]
    central.send_signal(signal.SIGSTOP)
    try:
        # The broker queues 1,000 messages for a client.
        site.publish("agents/bus-3", "telemetry/3", b"{}", "--repeat", "1500")
    finally:
        central.send_signal(signal.SIGCONT)

    def all_accounted_for():
        dropped = recorded(site.run)[0]["dropped"]
        return dropped.get("broker queue", 0) + dropped.get("malformed", 0) >= 1500 and dropped

    assert wait_until(all_accounted_for, "the counts")["broker queue"] >= 400
    assert "(broker queue) from the broker" in live.processes.log("central")


def test_status_names_agents_that_have_gone_and_a_broker_that_has(live, cli):
    live.processes.kill("agents")
    now = status_when(live, lambda now: {each.agent for each in now.buses} == {"offline"}, "the wills")
    assert {each.meter for each in now.buses} == {"unknown"}
    live.processes.stop("broker")
    assert "Is the deployment up?" in cli("status", live.site.folder, status=1).stderr
    assert "nor its viewer" in cli("status", live.site.folder / "central", status=2).stderr
