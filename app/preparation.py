"""Compiling kernels before they are needed. `python -m voltswarm.preparation` does so for the usual jobs.

A kernel is compiled for the types of its arguments, so the way to compile it is to do a small job that
uses it. numba compiles on one core, so a run starts *helpers* on the others. A helper does such jobs as plain
Python, which is quick and tells it the kernels and their types. It then compiles those from the last to
the first, while the run compiles from the first to the last, and they meet in the cache on disk. Helpers end
with their parent.
"""

import gc
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from voltswarm.estimation.passes.in_place import rehearse
from voltswarm.grid.circuit import GROUND, Circuit, Element
from voltswarm.grid.compiled import Need, needs_of
from voltswarm.grid.compiled.cache import is_cache_empty

_BESIDE = "--beside"
_MOST_HELPERS = 5  # each takes memory and a second to start, and the slowest kernel sets a floor


class _Helpers(logging.Handler):
    """They start at the first sign of compiling."""

    def __init__(self, running: ExitStack) -> None:
        super().__init__()
        self._running = running
        self._started = False

    def emit(self, record: logging.LogRecord) -> None:
        self.start()

    def start(self) -> None:
        if self._started:
            return
        self._started = True
        command = [sys.executable, "-P", "-m", "voltswarm.preparation", _BESIDE]
        for _ in range(min(_cores() - 1, _MOST_HELPERS)):
            with suppress(OSError):  # without it, the work is only slower
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
                self._running.enter_context(process)
                self._running.callback(process.kill)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def compiling_on_all_cores() -> Iterator[None]:
    """If anything within has to be compiled, let other processes work ahead until the end of the block."""
    log = logging.getLogger("voltswarm.compiling")
    with ExitStack() as running:
        helpers = _Helpers(running)
        running.callback(log.setLevel, log.level)
        running.callback(log.removeHandler, helpers)
        log.setLevel(logging.INFO)
        log.addHandler(helpers)
        if is_cache_empty(rehearse):
            helpers.start()
        yield


def _screen_one_port() -> None:
    """A job for the three-phase nose and for the certificates' tiers, in that order."""
    from voltswarm.stability.brouwer.ports import PortNetwork, screen_ports

    node = np.zeros(1, np.intp)
    one = np.ones(1, complex)
    source = Element("source", "source", node, np.array([[-10j]]), np.full(1, np.inf), emf=one)
    circuit = Circuit(
        node_bus=node,
        node_phase=node + 1,
        elements=(source,),
        settings=np.ones(1),
        port_from=node,
        port_to=np.full(1, GROUND),
        load=one,
        generation=0 * one,
    )
    demands = np.linspace(-5, 5, 11, dtype=complex).reshape(-1, 1)
    screen_ports(PortNetwork(circuit, circuit.settings), demands, base=one)


def _assess_balanced() -> None:
    from voltswarm.analysis.assessment.api import assess

    assess("case12da")


def _help() -> None:
    """It writes no file but the cache, so it can be stopped at any moment."""
    _compile_backwards(needs_of(rehearse))
    for job in (_screen_one_port, _assess_balanced):
        needs = needs_of(job)
        # By now the parent has begun with the kind of grid that it needs. The other would only slow it down.
        code, signature = needs[0]
        if code.is_begun(signature):
            _compile_backwards(needs)


def _compile_backwards(needs: list[Need]) -> None:
    for code, signature in reversed(needs):
        code.compile_ahead(signature)


def _do_short_runs() -> None:
    from voltswarm.simulation.runner import run

    with tempfile.TemporaryDirectory() as folder:
        for name in ("regulated-day", "summer-day", "evening-collapse"):
            run(name, out=Path(folder, name), transport="sim", overrides={"duration": "30min"}, report=False)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe closes
    os._exit(0)


def main() -> None:
    gc.disable()  # the process is short, and collecting would take a tenth of it
    if _BESIDE in sys.argv:
        threading.Thread(target=_end_with_parent, daemon=True).start()
        _help()
        return
    print("Compiling numerical code for this computer, unless that is done. It can take a minute.")
    with compiling_on_all_cores():
        _do_short_runs()
        rehearse(with_interior=True)
        _screen_one_port()
        _assess_balanced()


if __name__ == "__main__":
    main()
