"""The first command after installing against a later one, and a later one against the released commit."""

import json
import shutil

from benchmarks.harness import Comparison, best_in_turns, require_equal
from benchmarks.released import COMMIT, Cost, Installation, both_installed, processor_note

_ASSESS = ("assess", "case33bw")
_DEMO = ("run", "regulated-day", "--out", "run", "--overwrite")
_OWN_CACHE = "kernels-of-the-demo"


def _first_against_later(work: str, first: Cost, later: Cost, target: float) -> Comparison:
    note = processor_note(first, later)
    return Comparison(work, first.wall, "a later one", later.wall, "s", target, goal="at most", note=note)


def _loadability(installation: Installation) -> float:
    return json.loads(installation.command(*_ASSESS, "--json").output)["loadability"]


def _later_demo(installation: Installation) -> Cost:
    return installation.command(*_DEMO, NUMBA_CACHE_DIR=str(installation.folder / _OWN_CACHE))


def _first_demo(installation: Installation) -> Cost:
    shutil.rmtree(installation.folder / _OWN_CACHE, ignore_errors=True)
    return _later_demo(installation)


def measure() -> list[Comparison]:
    with both_installed() as (ours, released):
        first = ours.command(*_ASSESS)
        require_equal("loadability", _loadability(ours), _loadability(released), 1e-6)
        later, theirs = best_in_turns(
            lambda: ours.command(*_ASSESS), lambda: released.command(*_ASSESS), turns=5
        )

        first_demo, later_demo = best_in_turns(lambda: _first_demo(ours), lambda: _later_demo(ours), turns=5)
        preparing = ours.python("-m", "voltswarm.preparation")
        prepared_demo = ours.command(*_DEMO)
        following_demo = ours.command(*_DEMO)
    return [
        _first_against_later("the first assess case33bw", first, later, 2),
        Comparison(
            "a later assess case33bw",
            later.wall,
            COMMIT,
            theirs.wall,
            "s",
            2,
            note=processor_note(later, theirs),
        ),
        _first_against_later("the first demo after pip alone", first_demo, later_demo, 1.3),
        _first_against_later(
            f"the first demo after make's {preparing.wall:.0f} s of compiling",
            prepared_demo,
            following_demo,
            1.3,
        ),
    ]
