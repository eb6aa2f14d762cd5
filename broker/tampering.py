"""Changes to the numbers in consensus messages on their way: forgery, and rounding to a coarse step.

Both act on `Totals` and `Share` alone. The passes that work out the loading are left as they are.
"""

from collections.abc import Mapping
from math import remainder

from msgspec.structs import replace

from voltswarm.broker.messages import Body, Peer, Share, Totals
from voltswarm.broker.topics import Addressed

_DIGITS = 12  # so that a multiple of the step is written as briefly as a person would


def tampered(messages: list[Addressed], forged: Mapping[str, float], step: float | None) -> list[Addressed]:
    """`forged` has what each lying sender adds to the first number of a message, which is its total."""
    changed: list[Addressed] = []
    for receiver, message in messages:
        if type(message) is Peer and (step or message.sender in forged):
            lie = forged.get(message.sender, 0.0)
            more = message.more and [replace(each, body=_body(each.body, lie, step)) for each in message.more]
            message = replace(message, body=_body(message.body, lie, step), more=more)
        changed.append((receiver, message))
    return changed


def _body(body: Body, lie: float, step: float | None) -> Body:
    if type(body) is Totals:
        return replace(body, total=_rounded(body.total + lie, step))
    if type(body) is Share and body.data:
        first, *rest = body.data
        return replace(body, data=[_rounded(number, step) for number in (first + lie, *rest)])
    return body


def _rounded(number: float, step: float | None) -> float:
    if not step:
        return number
    return round(number - remainder(number, step), _DIGITS)
