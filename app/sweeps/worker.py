"""A local worker process: pickled jobs come on stdin, and their outcomes leave on stdout."""

import os
import pickle
import shutil
import sys
import tempfile
from queue import SimpleQueue
from threading import Thread
from typing import Any, BinaryIO


def _listen(source: BinaryIO, received: SimpleQueue[Any], scratch: str) -> None:
    """The pipe closes when the sweep ends or is killed, and then no worker may stay behind."""
    try:
        while True:
            received.put(pickle.load(source))
    except (EOFError, pickle.UnpicklingError):
        pass
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def serve(scratch: str) -> None:
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's algorithm prints must not get among the answers
    tempfile.tempdir = scratch
    from voltswarm.sweeps.jobs import perform

    received: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_listen, args=(source, received, scratch), daemon=True).start()
    inputs = received.get()
    while True:
        pickle.dump(perform(received.get(), inputs), answers)
        answers.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
