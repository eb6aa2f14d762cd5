"""What all of a deployment's processes share: the clock, the log, stopping, and the health check."""

import asyncio
import ctypes
import logging
import os
import secrets
import signal
import sys
import time
from collections.abc import Coroutine, Sequence
from typing import Any

import aiomqtt

from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.client import Connection, is_alive, subscribe
from voltswarm.broker.messages import BadMessageError, Status, decode_any
from voltswarm.grid.errors import BrokerError

SUPERVISOR = "VOLTSWARM_SUPERVISOR_PID"
# A process that starts this soon after its run's end was restarted to finish it, not asked for another.
RESTART_GRACE_S = 60.0
STOP_GRACE_S = 60  # between the request to stop and the kill, for the coordinator to write its report
_PR_SET_PDEATHSIG = 1
_CHECK_TIMEOUT_S = 5
log = logging.getLogger("voltswarm")


def new_boot() -> int:
    return time.time_ns() // 1_000_000


async def sleep_until(moment: float) -> None:
    """In short naps, since the wall clock may be set meanwhile."""
    while (left := moment - time.time()) > 0:
        await asyncio.sleep(min(left, 1.0))


def begin_process() -> None:
    """Log to stderr, and on Linux end with the supervisor even if that is killed."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if sys.platform == "linux" and (supervisor := os.environ.get(SUPERVISOR)):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if str(os.getppid()) != supervisor:
            sys.exit("the supervisor has gone")


def serve(connections: Sequence[Connection], work: Coroutine[Any, Any, None]) -> None:
    """Run until the work ends or fails, a connection proves hopeless, or SIGINT or SIGTERM arrives."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(connections, work))


async def _serve(connections: Sequence[Connection], work: Coroutine[Any, Any, None]) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    loop.set_exception_handler(_log_unless_socket)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    jobs = [work, stop.wait(), *(connection.run() for connection in connections)]
    done, running = await asyncio.wait(map(asyncio.ensure_future, jobs), return_when=asyncio.FIRST_COMPLETED)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=3)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # what is left is to save the results
    for task in done:
        task.result()


def _log_unless_socket(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A connection reports its own loss once; its sockets and futures need not repeat that."""
    if not isinstance(context.get("exception"), aiomqtt.MqttError | OSError):
        loop.default_exception_handler(context)


def check_health(targets: Sequence[tuple[BrokerAddress, str | None]]) -> None:
    """Log in to the broker, and where a status topic is given, require a fresh "online" on it."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.get_loop().set_exception_handler(_log_unless_socket)
        for address, topic in targets:
            runner.run(_check(address, topic))


async def _check(address: BrokerAddress, topic: str | None) -> None:
    try:
        async with address.client(f"check-{secrets.token_hex(8)}") as client:
            if topic is None:
                return
            await subscribe(client, [topic])
            status = decode_any((await asyncio.wait_for(anext(client.messages), _CHECK_TIMEOUT_S)).payload)
    except aiomqtt.MqttError as error:
        raise BrokerError(f"cannot use the broker at {address}: {error}") from None
    except (TimeoutError, BadMessageError):
        raise BrokerError(f"there is no status on {topic}") from None
    if not (isinstance(status, Status) and is_alive(status, time.time())):
        raise BrokerError(f"{topic} is offline")
