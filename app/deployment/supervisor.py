"""Running a deployment as local processes: restart what dies, and leave nothing behind."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from math import inf
from pathlib import Path
from typing import BinaryIO

from msgspec import Struct

from voltswarm.broker.client import pause_after
from voltswarm.deployment.brokering import require_mosquitto
from voltswarm.deployment.field import PROGRESS
from voltswarm.deployment.files import BROKER, CENTRAL, FIELD, read_json
from voltswarm.deployment.service import STOP_GRACE_S, SUPERVISOR, log
from voltswarm.grid.errors import InputError, VoltswarmError
from voltswarm.record.database import is_full, read_meta
from voltswarm.record.locks import alone_with
from voltswarm.record.run import Run
from voltswarm.record.store import REPORT, RUNS, reading, run_folders

MANIFEST, LOGS = "deployment.json", "logs"
_LOOK_EVERY_S = 0.1
_MOST_FAILURES, _HEALTHY_AFTER_S = 3, 30.0
_LONGEST_PAUSE_S = 10.0
_WARN_EVERY_S = 600.0
_LOG_TAIL_BYTES = 4096
_FIELD_WAITS_S = 300
_LAST_SAMPLES_S = 300.0  # for the coordinator to catch up once the field has finished


class Manifest(Struct, frozen=True):
    site: str
    broker: str
    speed: float
    sample_period: float  # on the wall clock
    samples: int
    commands: dict[str, list[str]]  # each process's arguments to `voltswarm`, in the deployment's folder
    notes: list[str]


class Deployment:
    """A folder that `deploy` has written."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_json(folder / MANIFEST, Manifest)

    def __repr__(self) -> str:
        return f"Deployment({str(self.folder)!r}, {len(self.manifest.commands)} processes)"

    def up(self, *, progress: Callable[[int, int], None] | None = None) -> Run | None:
        """Run until the scenario ends or Ctrl-C. Returns the run, or None if nothing was recorded.

        `progress` gets the samples done and their total. With real devices there is no end but Ctrl-C.
        """
        if BROKER in self.manifest.commands:
            require_mosquitto()
        earlier = set(run_folders(self.folder / RUNS))
        with alone_with(self.folder, "this deployment"), suppress(KeyboardInterrupt), ExitStack() as stack:
            (self.folder / LOGS).mkdir(exist_ok=True)
            (self.folder / FIELD / PROGRESS).unlink(missing_ok=True)
            children = {name: _Child(self, name) for name in self.manifest.commands}
            # The broker goes last, so that the others can say goodbye.
            stack.callback(_stop, [child for name, child in children.items() if name == BROKER])
            stack.callback(_stop, [child for name, child in children.items() if name != BROKER])
            self._watch(children, earlier if FIELD in children else set(), progress)
        recorded = [
            each
            for each in run_folders(self.folder / RUNS)
            if each not in earlier or FIELD not in self.manifest.commands
        ]
        return Run(recorded[-1]) if recorded and _state_of(recorded[-1])[0] else None

    def _watch(
        self, children: dict[str, "_Child"], earlier: set[Path], progress: Callable[[int, int], None] | None
    ) -> None:
        field, field_ended = children.get(FIELD), None
        began = False
        while True:
            newest = [each for each in run_folders(self.folder / RUNS)[-1:] if each not in earlier]
            done, finished = _state_of(newest[0]) if newest else (0, False)
            if progress:
                progress(done, self.manifest.samples)
            if field and finished:
                return
            under_way = (self.folder / FIELD / PROGRESS).exists()
            began = began or under_way or bool(newest)
            if field and field.exited_well() and began and not under_way:
                field_ended = field_ended or time.monotonic()
                central = children[CENTRAL]
                if central.is_failing() or time.monotonic() > field_ended + _LAST_SAMPLES_S:
                    raise VoltswarmError(f"the coordinator did not finish: {central.last_words()}")
            for child in children.values():
                if not (child is field and field_ended):
                    child.keep_running()
            time.sleep(_LOOK_EVERY_S)


def _state_of(run: Path) -> tuple[int, bool]:
    """How many samples it has, and whether it is finished and reported."""
    try:
        with reading(run) as database:
            done = database.execute("SELECT coalesce(max(sample), -1) + 1 FROM timeline").fetchone()[0]
            return done, (run / REPORT).exists() and read_meta(database)["finished"]
    except InputError:  # it is being created
        return 0, False


class _Child:
    def __init__(self, deployment: Deployment, name: str) -> None:
        self.name, self.log = name, deployment.folder / LOGS / f"{name}.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._deployment = deployment
        self._failures, self._started, self._due = 0, 0.0, 0.0
        self._warned_at = -inf

    def is_failing(self) -> bool:
        """Whether it is down, and keeps giving up by itself."""
        return self.process is None and self._failures >= _MOST_FAILURES

    def last_words(self) -> str:
        folder = self._deployment.folder
        if is_full(folder / RUNS) or is_full(folder / LOGS):  # then the log may lack the reason
            return f"the disk that holds {folder} is full"
        tail = b""
        with suppress(OSError), self.log.open("rb") as file:
            file.seek(max(self.log.stat().st_size - _LOG_TAIL_BYTES, 0))
            tail = file.read()
        last = tail.decode(errors="replace").strip().rpartition("\n")[2]
        return f"{last} (see {self.log})"

    def exited_well(self) -> bool:
        return self.process is not None and self.process.poll() == 0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self.process is None:
            if now >= self._due:
                self._start()
        elif (status := self.process.poll()) is not None:
            # A kill is what users rehearse. Only a process that keeps giving up by itself ends the run.
            self._failures = (
                self._failures + 1 if status > 0 and now < self._started + _HEALTHY_AFTER_S else 0
            )
            self.process = None
            self._due = now + pause_after(self._failures + 2, 2.0)
            if self.name == CENTRAL and status > 0:
                self._go_on_without_coordinator(now)
            elif self.is_failing():
                raise VoltswarmError(f"{self.name} keeps failing: {self.last_words()}")

    def _go_on_without_coordinator(self, now: float) -> None:
        """The agents raise their alarms without it, so its failure must not end them."""
        if self.is_failing():
            self._due = now + _LONGEST_PAUSE_S
        if now > self._warned_at + _WARN_EVERY_S:
            self._warned_at = now
            log.warning(
                "warning: the agents go on, but nothing is recorded until the coordinator is back: %s",
                self.last_words(),
            )

    def _start(self) -> None:
        commands = self._deployment.manifest.commands
        waits = ["--wait", str(_FIELD_WAITS_S)] if self.name == FIELD else []
        # The deployment's own broker knows only the logins in the parties' folders.
        foreign = ("VOLTSWARM_MQTT_", "VOLTSWARM_BROKER", "VOLTSWARM_LISTEN") if BROKER in commands else ()
        environment = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        with self._open_log() as output:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "voltswarm", *commands[self.name], *waits],
                cwd=self._deployment.folder,
                env=environment | {SUPERVISOR: str(os.getpid())},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=None if sys.platform == "win32" else 0,  # Ctrl-C is for the supervisor alone
            )
        self._started = time.monotonic()
        with suppress(OSError):  # a full disk must not keep a process down
            self.log.with_suffix(".pid").write_text(f"{self.process.pid}\n")

    def _open_log(self) -> BinaryIO:
        try:
            return self.log.open("ab")
        except OSError:
            return open(os.devnull, "ab")


def _stop(children: list[_Child]) -> None:
    processes = [child.process for child in children if child.process]
    deadline = time.monotonic() + STOP_GRACE_S
    try:
        for process in processes:
            process.terminate()
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
    finally:
        for process in processes:
            process.kill()
            process.wait()
        for child in children:
            child.log.with_suffix(".pid").unlink(missing_ok=True)
