"""Running jobs on a Dask cluster, whose workers need Voltswarm but none of this machine's files."""

import pickle
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING

from voltswarm.grid.errors import InputError, VoltswarmError
from voltswarm.sweeps.jobs import WORKER_DIED, Inputs, Job, Outcome, Outcomes, installed_version, perform

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS, WORKER_WAIT_SECONDS = 10, 120
_LOOK_SECONDS = 0.05
_JOBS_A_THREAD = 3  # enough to keep workers busy, and few enough to leave little behind after a kill
_RESUME = "Finished runs are kept, and the same command resumes."


@contextmanager
def connected(scheduler: str) -> Iterator["Client"]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'voltswarm[dask]'") from None
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"'{scheduler}' is no Dask address such as tcp://HOST:8786: {error}") from None
    except OSError as error:
        raise VoltswarmError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


def run_on_cluster(jobs: Iterator[Job], inputs: Inputs, client: "Client") -> Outcomes:
    """Yields each job as it ends."""
    suspects = []
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task the inputs are sent once, and unlike scattered data they outlive a worker.
            shared = client.submit(pickle.loads, pickle.dumps(inputs), pure=False)
        for job, outcome in _stream(jobs, shared, client):
            if outcome.error == WORKER_DIED:
                suspects.append(job)
            else:
                yield job, outcome
        # Dask blames every job that was on a dying worker, so each gets a turn alone.
        for job in suspects:
            yield from _stream(iter([job]), shared, client)
    except (OSError, CancelledError) as error:
        raise VoltswarmError(f"the Dask scheduler was lost ({error}). {_RESUME}") from None


def _stream(jobs: Iterator[Job], inputs: "Future", client: "Client") -> Outcomes:
    running: dict[Future, Job] = {}
    version = installed_version()
    while True:
        for job in islice(jobs, max(_JOBS_A_THREAD * _threads(client) - len(running), 0)):
            running[client.submit(_perform, job, inputs, version, pure=False)] = job
        if not running:
            return
        time.sleep(_LOOK_SECONDS)  # Dask's own waits would not notice that every worker has gone
        for future in [future for future in running if future.done()]:
            yield running.pop(future), _outcome(future)


def _perform(job: Job, inputs: Inputs, version: str) -> Outcome:
    if installed_version() != version:
        raise VoltswarmError(f"it has Voltswarm {installed_version()}, and this machine has {version}")
    return perform(job, inputs)


def _threads(client: "Client") -> int:
    """How many jobs the cluster runs at once. It may have no worker for a while, but not for ever."""
    deadline = time.monotonic() + WORKER_WAIT_SECONDS
    while client.status == "running":
        if threads := sum(client.nthreads().values()):
            return threads
        if time.monotonic() > deadline:
            raise VoltswarmError(f"the Dask cluster has had no worker for {WORKER_WAIT_SECONDS} s. {_RESUME}")
        time.sleep(_LOOK_SECONDS)
    raise ConnectionError("the connection closed")


def _outcome(future: "Future") -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return Outcome({}, WORKER_DIED)
    except (OSError, CancelledError):
        raise
    except Exception as error:  # a job's own failure is an outcome, so this is the cluster's
        raise VoltswarmError(f"a Dask worker cannot run Voltswarm's jobs: {error}. {_RESUME}") from None
