"""The bodies that the monitors of zones send each other. agents/monitors/zone/monitor.py has their order."""

from msgspec import UNSET, UnsetType

from voltswarm.broker.messages.fields import Count, Sample, Tagged
from voltswarm.estimation.zones.orders import Advice, Conclusion, Numbers, Order, PassSummary


class Opening(Tagged, frozen=True):
    """A subtree's first report of a sample. `serial` rises whenever a zone in it has started again."""

    sample: Sample
    serial: Count
    numbers: Numbers
    summary: PassSummary


class Down(Tagged, frozen=True):
    """The last pass's solution at the receiver's top, and the order for pass number `step`."""

    sample: Sample
    attempt: Sample
    step: Count
    numbers: Numbers
    order: Order


class Up(Tagged, frozen=True):
    """A subtree's answer to the order with the same sample, attempt and step."""

    sample: Sample
    attempt: Sample
    step: Count
    numbers: Numbers
    summary: PassSummary


class Outcome(Tagged, frozen=True, omit_defaults=True):
    """The substation's conclusion, on its way to every zone. Any advice follows in a second one."""

    sample: Sample
    attempt: Sample
    conclusion: Conclusion
    advice: Advice | UnsetType = UNSET
    is_last: bool = True
