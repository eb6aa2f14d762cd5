"""The exceptions that Voltswarm raises on purpose."""

from collections.abc import Sequence
from difflib import get_close_matches

MOST_PROBLEMS_SHOWN = 50
_MOST_LISTED = 10


class VoltswarmError(Exception):
    """A failure whose message is meant for the user.

    Every error that Voltswarm raises on purpose is one of these.

    Examples:
        >>> from voltswarm import VoltswarmError, synthetic_feeder
        >>> try:
        ...     synthetic_feeder(1)
        ... except VoltswarmError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(VoltswarmError, ValueError):
    """The caller's file or argument is wrong. The message names the file, place and cause.

    Examples:
        >>> from voltswarm import InputError, synthetic_feeder
        >>> try:
        ...     synthetic_feeder(10, seed=-1)
        ... except InputError as error:
        ...     print(error)
        a seed is a whole number from 0 up, not -1
    """


class NotApplicableError(InputError):
    """The grid is valid but breaks an assumption of the method.

    Examples:
        >>> from voltswarm import NotApplicableError, margin
        >>> try:
        ...     margin("case33bw", scale=4).circles()
        ... except NotApplicableError as error:
        ...     print(error)
        case33bw has no power-flow solution, so no power circles
    """


class SolverError(VoltswarmError):
    """A solver gave no answer that passes its check. This says nothing about the grid."""


class BrokerError(VoltswarmError):
    """The MQTT broker is unreachable, refused us or was lost."""


def raise_problems(source: str, problems: Sequence[str]) -> None:
    """Report everything that is wrong with one input at once."""
    if not problems:
        return
    if len(problems) == 1:
        raise InputError(f"{source}: {problems[0]}")
    lines = [f"  - {problem}" for problem in problems[:MOST_PROBLEMS_SHOWN]]
    if len(problems) > MOST_PROBLEMS_SHOWN:
        lines.append(f"  - and {len(problems) - MOST_PROBLEMS_SHOWN} more")
    raise InputError("\n".join([f"{source}: {len(problems)} problems", *lines]))


def suggestion(word: str, choices: Sequence[str]) -> str:
    """The tail of a message that offers the nearest valid word, or nothing."""
    nearest = get_close_matches(word, choices, n=1, cutoff=0.5)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def listing(items: Sequence[object]) -> str:
    """The first few items, for a message."""
    shown = ", ".join(map(str, items[:_MOST_LISTED]))
    return shown if len(items) <= _MOST_LISTED else f"{shown} and {len(items) - _MOST_LISTED:,} more"
