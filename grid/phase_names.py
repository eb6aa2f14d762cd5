"""The ways in which people and meters write a phase."""

import re
from collections.abc import Container


def phase_among(text: str, allowed: Container[str]) -> str:
    """Phases may be written 1, A or L1, and a pair in either order. Empty if it is none of `allowed`.

    >>> phase_among("CA", {"1", "1-3"})
    '1-3'
    """
    numbered = text.strip().upper().translate(str.maketrans("ABC", "123"))
    if not re.fullmatch(r"L?\d( *-? *L?\d)?", numbered):
        return ""
    digits = re.findall(r"\d", numbered)
    return next((key for key in ("-".join(digits), "-".join(digits[::-1])) if key in allowed), "")
