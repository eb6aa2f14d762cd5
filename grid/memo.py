"""Set-up that is done once for each grid or feeder."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def once_each(build: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keep the result on its argument, as `cached_property` does, so that both are freed together."""
    key = f"{build.__module__}.{build.__name__}"

    @wraps(build)
    def cached(owner: Owner) -> Result:
        kept = vars(owner)
        if key not in kept:
            kept[key] = build(owner)
        return kept[key]

    return cached
