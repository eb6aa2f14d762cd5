"""Seeded random streams, one for each purpose, so that adding one thing to a scenario changes no other."""

from hashlib import sha256

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    return np.random.default_rng([seed, int.from_bytes(sha256(repr(purpose).encode()).digest()[:8])])
