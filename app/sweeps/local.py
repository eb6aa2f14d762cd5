"""Running jobs on this machine's cores.

The standard process pool would not do: one death breaks all its jobs, its workers outlive a killed
parent, and they import the caller's script again.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from threading import Lock
from typing import IO, cast

from voltswarm.sweeps.jobs import WORKER_DIED, Inputs, Job, Outcome, Outcomes

_ATTEMPTS = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Iterator[Job], inputs: Inputs, workers: int) -> Outcomes:
    """Yields each job as it ends."""
    running: dict[Future[Outcome], tuple[_Worker, Job]] = {}
    with ThreadPoolExecutor(workers) as threads, ExitStack() as stack:

        def give_next(worker: _Worker) -> None:
            if job := next(jobs, None):
                running[threads.submit(worker.perform, job)] = worker, job

        for _ in range(workers):
            give_next(stack.enter_context(closing(_Worker(inputs))))
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job = running.pop(future)
                give_next(worker)
                yield job, future.result()


class _Worker:
    """One process, started when it is first needed and again after it has died."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._process: subprocess.Popen[bytes] | None = None
        self._scratch = ""
        self._closed = False
        self._lock = Lock()  # `close` comes from another thread than `perform`

    def perform(self, job: Job) -> Outcome:
        status = None
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                messages: list[Inputs | Job] = [job] if self._process else [self._inputs, job]
                process = self._process = self._process or self._start()
            try:
                return _exchange(process, messages)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                self._stop()
                status = process.returncode
        return Outcome({}, f"{WORKER_DIED} (exit status {status})")

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> subprocess.Popen[bytes]:
        self._scratch = tempfile.mkdtemp(prefix="voltswarm-worker-")
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "voltswarm.sweeps.worker", self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # The same path, so that a worker finds the algorithms that the caller can import.
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the sweep, and must not look like a worker's death
        )

    def _stop(self) -> None:
        with self._lock:
            if process := self._process:
                self._process = None
                with suppress(BrokenPipeError), process:
                    process.kill()
                shutil.rmtree(self._scratch, ignore_errors=True)


def _exchange(process: subprocess.Popen[bytes], messages: list[Inputs | Job]) -> Outcome:
    requests, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
    for message in messages:
        pickle.dump(message, requests)
    requests.flush()
    return pickle.load(answers)
