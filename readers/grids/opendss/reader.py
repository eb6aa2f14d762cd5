"""Reads a feeder in a child process, so that no script can hang or crash the caller."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid

if TYPE_CHECKING:
    from voltswarm.readers.grids.opendss.script import Script

TIME_LIMIT_S = 120.0
_PLACE_BYTES = 1000


def read_dss_file(path: Path) -> Grid:
    from voltswarm.readers.grids.opendss.script import flatten  # the engine is slow to import

    return grid_of_script(flatten(path), str(path), path.stem)


def grid_of_script(script: "Script", source: str, name: str) -> Grid:
    with tempfile.TemporaryDirectory(prefix="voltswarm-") as scratch:
        folder = Path(scratch)
        (folder / "task").write_bytes(pickle.dumps((script, source, name)))
        (folder / "place").write_bytes(os.fsencode(source))
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        try:
            subprocess.run(
                [sys.executable, "-m", __name__],
                cwd=folder,
                env={**os.environ, "PYTHONPATH": search_path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIME_LIMIT_S,
                check=True,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{_place(folder)}: OpenDSS ran past the limit of {TIME_LIMIT_S:g} s") from None
        except subprocess.CalledProcessError as error:
            last_words = error.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
            cause = last_words or f"exit status {error.returncode}"
            raise InputError(f"{_place(folder)}: OpenDSS failed on this ({cause})") from None
        outcome: Grid | str = pickle.loads((folder / "outcome").read_bytes())
    if isinstance(outcome, str):
        raise InputError(outcome)
    return outcome


def _place(folder: Path) -> str:
    return (folder / "place").read_bytes().decode(errors="replace").strip()


def _serve() -> None:
    """The child's part. It keeps the place of the running command on disk, where a crash leaves it."""
    from voltswarm.readers.grids.opendss.first_build import build_grid

    script, source, name = pickle.loads(Path("task").read_bytes())
    outcome: Grid | str
    with open("place", "r+b", buffering=0) as file:

        def announce(place: str) -> None:
            file.seek(0)
            file.write(os.fsencode(place).ljust(_PLACE_BYTES))

        try:
            outcome = build_grid(script, source, name, announce)
        except InputError as error:
            outcome = str(error)
    Path("outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _serve()
