"""The kernel that goes through a program's `frames`."""

from typing import Any

from numba.extending import intrinsic

from voltswarm.grid.compiled import Kernel
from voltswarm.grid.compiled.frames import ENTRY, call_entry

_enter: Any = intrinsic(lambda context, frame: (ENTRY, call_entry))


def _run_frames(frame: int, end: int) -> None:
    while frame < end:
        frame = _enter(frame)


# Most programs are over so soon that letting go of Python's lock would add a tenth to them.
run_frames = Kernel(_run_frames, fastmath=set(), holds_gil=True)
