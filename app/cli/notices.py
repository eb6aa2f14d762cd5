"""Lines on stderr that say what a command is waiting for, and which broker it uses."""

import logging
import sys

_COMPILING = "Compiling numerical code for this computer. This can take a minute; later commands reuse it."


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = _COMPILING if record.name == "voltswarm.compiling" else record.getMessage()
        if line not in self._said:
            self._said.add(line)
            print(line, file=sys.stderr)  # looked up each time, since a progress bar replaces it


def show_notices() -> None:
    handler = _Notices()
    for name in ("voltswarm.compiling", "voltswarm.broker"):
        logger = logging.getLogger(name)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        logger.propagate = False
