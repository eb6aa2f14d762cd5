"""Timing whole commands, of this checkout and of the released commit, each in a process of its own."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

COMMIT = "1e2c90b"
_ROOT = Path(__file__).parent.parent
_LAYERS = ("agents", "broker", "central", "estimation", "grid", "readers", "scenarios", "stability")


@dataclass(frozen=True, order=True)
class Cost:
    """Of one command, in seconds. The processor's time includes that of the broker and other children."""

    wall: float
    processor: float
    output: str


@dataclass(frozen=True)
class Installation:
    """The package as pip would lay it out, with Python's bytecode but with no kernel compiled yet."""

    folder: Path

    def python(self, *arguments: str, **environment: str) -> Cost:
        # Without `site`, the checkout's editable install cannot take over any part of the package.
        libraries = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
        settings = {
            "PYTHONPATH": os.pathsep.join([str(self.folder), *libraries]),
            "NUMBA_CACHE_DIR": str(self.folder / "kernels"),
        }
        before = os.times()
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-S", *arguments],
            cwd=self.folder,
            env=os.environ | settings | environment,
            capture_output=True,
            text=True,
        )
        wall = time.perf_counter() - started
        if done.returncode:
            raise RuntimeError(f"{' '.join(arguments)} failed: {done.stderr}")
        after = os.times()
        processor = (
            after.children_user + after.children_system - before.children_user - before.children_system
        )
        return Cost(wall=wall, processor=processor, output=done.stdout)

    def command(self, *arguments: str, **environment: str) -> Cost:
        return self.python("-m", "voltswarm", *arguments, **environment)


@contextmanager
def both_installed() -> Iterator[tuple[Installation, Installation]]:
    """This checkout and the released commit, which must be in the checkout's history."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, stdout=subprocess.PIPE, check=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder / "source", filter="data")
        yield _install(_ROOT, folder / "ours"), _install(folder / "source", folder / "released")


def _install(source: Path, folder: Path) -> Installation:
    package = folder / "voltswarm"
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(source / "app", package, ignore=caches)
    for layer in _LAYERS:
        if (source / layer).is_dir():  # a release may have fewer
            shutil.copytree(source / layer, package / layer, ignore=caches)
    compileall.compile_dir(package, quiet=1)
    return Installation(folder)


def processor_note(ours: Cost, reference: Cost) -> str:
    return f"processor time {ours.processor:.1f} s against {reference.processor:.1f} s"
