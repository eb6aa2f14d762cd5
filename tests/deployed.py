"""Deployments of a small feeder as real processes, on their own Mosquitto."""

import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
from mosquitto_broker import find_program, free_port, wait_for_port

import voltswarm
from voltswarm.estimation.passes.in_process import rehearse
from voltswarm.record.database import read_meta

# 1 - 2 - 3 - 4, and 2 - 5. Loading is about 0.85 at scale 1.
FEEDER = """function mpc = five
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
1 3 0   0   0 0 1 1 0 11 1 1.1 0.9;
2 1 5   2   0 0 1 1 0 11 1 1.1 0.9;
3 1 4.5 2   0 0 1 1 0 11 1 1.1 0.9;
4 1 5.6 2   0 0 1 1 0 11 1 1.1 0.9;
5 1 2.5 1   0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 99 -99 1 10 1 99 0];
mpc.branch = [
1 2 0.05 0.05 0 0 0 0 0 0 1 -360 360;
2 3 0.05 0.04 0 0 0 0 0 0 1 -360 360;
3 4 0.06 0.04 0 0 0 0 0 0 1 -360 360;
2 5 0.08 0.05 0 0 0 0 0 0 1 -360 360;
];
"""
PATIENCE_S = 120


def small_scenario(folder, **keys):
    (folder / "five.m").write_text(FEEDER)
    return {"grid": str(folder / "five.m"), "sample_period": 60, "coordinator": {"checks": []}, **keys}


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def recorded(run):
    """A run's meta data and timeline rows as they are committed now."""
    try:
        with closing(sqlite3.connect(f"{(run / 'run.sqlite').as_uri()}?mode=ro", uri=True)) as database:
            meta, database.row_factory = read_meta(database), sqlite3.Row
            return meta, [dict(row) for row in database.execute("SELECT * FROM timeline ORDER BY sample")]
    except sqlite3.OperationalError:
        return {}, []


def is_exact(row):
    """Whether the row is whole, and every agent holds the truth."""
    values = row["vsia_agents_min"], row["vsia_agents_max"], row["vsia_true"]
    return not row["gap"] and None not in values and max(values) - min(values) < 1e-9


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Processes:
    """Starts programs with a log each, and kills those that are left."""

    def __init__(self, folder):
        self.folder, self.named, self._all = folder, {}, []

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for process in self._all:
            process.kill()
            process.wait()
        logs = {name: self.log(name) for name in self.named}
        print(*(f"--- {name}\n{log[-3000:]}" for name, log in logs.items()), sep="\n")
        assert failure or not [name for name, log in logs.items() if "Traceback" in log]

    def spawn(self, name, command, **options):
        with (self.folder / f"{name}.log").open("ab") as log:
            self.named[name] = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, **options)
        self._all.append(self.named[name])
        return self.named[name]

    def start(self, name, *arguments, **options):
        return self.spawn(name, [sys.executable, "-m", "voltswarm", *arguments], **options)

    def kill(self, name):
        self.named[name].kill()
        self.named[name].wait()

    def stop(self, name):
        self.named[name].terminate()
        assert self.named[name].wait(PATIENCE_S) == 0

    def seconds_without_a_core(self):
        """How long the running processes have been ready but kept waiting, summed. Linux only."""
        nanoseconds = 0
        for process in self.named.values():
            with suppress(OSError):
                nanoseconds += int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[1])
        return nanoseconds / 1e9

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def wait_for_log(self, name, text, times=1):
        def there():
            found = self.log(name).count(text) >= times
            assert found or self.named[name].poll() is None, self.log(name)
            return found

        wait_until(there, f"'{text}' from {name}")


class Site:
    """A deployment on a free port, and Mosquitto's own clients with its logins."""

    def __init__(self, folder, scenario, port=None, **options):
        find_program()
        # Fill the kernels' cache, so that no wait for an agent includes minutes of compiling.
        rehearse(with_interior=True)
        self.port = port or free_port()
        options = options if "broker" in options else {"listen": f"127.0.0.1:{self.port}", **options}
        self.folder = voltswarm.deploy(scenario, out=folder, **options).folder
        self.root, self.run = f"voltswarm/{scenario.get('site', 'demo')}", self.folder / "runs" / "run-1"

    def start_broker(self, processes, *others):
        wait_for_port(self.port, processes.start("broker", "broker", self.folder, *others))

    def login(self, party):
        folder = self.folder / party
        user, password = json.loads((folder / "config.json").read_text())["user"], folder / "password"
        address = ["-h", "127.0.0.1", "-p", str(self.port), "--cafile", str(folder / "ca.pem")]
        return [*address, "-u", user, "-P", password.read_text().strip()]

    def publish(self, party, topic, payload, *flags):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        command = [find_program("mosquitto_pub"), *self.login(party), "-q", "1", "-s", *flags]
        subprocess.run(
            [*command, "-t", f"{self.root}/{topic}"], input=payload, check=True, timeout=PATIENCE_S
        )

    def listen(self, processes, name, party="viewer", topic="#"):
        """Returns a function that lists the (topic, payload) heard so far under a prefix."""
        command = ["stdbuf", "-oL", find_program("mosquitto_sub"), *self.login(party), "-d", "-t", topic]
        processes.spawn(name, [*command, "-F", "heard %t %x"])
        processes.wait_for_log(name, "SUBACK")

        def heard(prefix=""):
            start = f"heard {self.root}/{prefix}"
            lines = [line.split() for line in processes.log(name).split("\n")[:-1] if line.startswith(start)]
            return [(topic, bytes.fromhex("".join(payload))) for _, topic, *payload in lines]

        return heard


def payloads(heard):
    return [json.loads(payload) for _, payload in heard]
