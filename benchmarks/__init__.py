"""Voltswarm measured against its peers: `python -m benchmarks [name…]`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # the tests' helpers import each other by name
