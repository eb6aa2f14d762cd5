"""The kernel that goes through a program's `frames`."""

from typing import Any

from numba.extending import intrinsic

from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.frames import ENTRY, call_entry

_enter: Any = intrinsic(lambda context, frame: (ENTRY, call_entry))


@compiled
def run_frames(frame: int, end: int) -> None:
    while frame < end:
        frame = _enter(frame)
