"""A real Mosquitto for tests. Without one they skip, except in CI."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

from prerequisites import skip_except_in_ci


def find_program(name="mosquitto"):
    found = shutil.which(
        name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    )
    if found is None:
        skip_except_in_ci(
            f"{name} is not installed (Debian: apt-get install mosquitto mosquitto-clients prometheus)"
        )
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for_port(port, process):
    deadline = time.monotonic() + 30
    while True:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        assert process.poll() is None and time.monotonic() < deadline, "the broker did not start"
        time.sleep(0.02)


@contextmanager
def plain_mosquitto(folder, *settings):
    """Yields the port and the process of an anonymous broker on loopback."""
    port, config = free_port(), folder / "mosquitto.conf"
    config.write_text("\n".join([f"listener {port} 127.0.0.1", "allow_anonymous true", *settings, ""]))
    with subprocess.Popen([find_program(), "-c", config], stderr=subprocess.DEVNULL) as process:
        try:
            wait_for_port(port, process)
            yield port, process
        finally:
            process.kill()
