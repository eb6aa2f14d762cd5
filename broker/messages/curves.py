"""The bodies that the monitors of a balanced feeder send each other."""

from typing import Annotated

from msgspec import UNSET, Meta, UnsetType

from voltswarm.broker.messages.fields import Count, Name, Number, Part, Positive, Sample, Tagged

CURVE_POINTS = 11  # on a subtree's supply curve

_POINTS = Meta(min_length=CURVE_POINTS, max_length=CURVE_POINTS)


class Points(Part, frozen=True):
    """A subtree's supply curve."""

    reach: Positive
    voltage2: Annotated[list[Positive], _POINTS]
    p: Annotated[list[Number], _POINTS]
    q: Annotated[list[Number], _POINTS]


class Drops(Part, frozen=True):
    """Sums over a subtree's buses: of d, the predicted fall of ln V from its top, and of e = ln V + d."""

    buses: Count
    d: Number
    dd: Number
    e: Number
    de: Number
    ee: Number


class Subtree(Tagged, frozen=True, omit_defaults=True):
    """The pass towards the substation: the sender's bus and all that it feeds."""

    sample: Sample
    complete: bool
    voltage2: Positive | None  # the voltage squared
    feed: tuple[Number, Number]  # r and x of the line into the sender, by the sender's own data
    intake: tuple[Number, Number] | None
    variance: Annotated[float, Meta(ge=0, le=1e15)]  # of the intake
    response: tuple[Number, Number]  # of the intake to the squared voltage
    log_det: Number | None
    lines: Count
    weakest: Name
    sensitivity: Number  # of the weakest bus's squared voltage to the sender's
    curve: Points | None
    drops: Drops | UnsetType = UNSET  # left out if some reading is missing, or has failed a test
    regulated: bool | UnsetType = UNSET  # a generator in it holds its voltage
    load: Number = 0.0  # the net active power of its buses
    ahead: bool | UnsetType = UNSET  # it may have generation, or has relief on


class Result(Tagged, frozen=True, omit_defaults=True):
    """The pass away from the substation. Unless complete, `loading` is only a lower estimate."""

    sample: Sample
    complete: bool
    log_det: Number | None
    lines: Count
    loading: Number | None
    weakest: Name | None
    regulated: bool = False  # some generator holds its voltage, which no curve describes
    deviation: Number | None = None  # of the loading; null if some reading has failed a test
    misfit: Number = 0.0  # the share by which the voltages say that the loading is too low
    doubtful: bool = False  # the thorough passes are to follow, and to replace this
    load: Number = 0.0
    ahead: bool = False  # they are to follow, for contingencies, the headroom or advice


class Substation(Result, frozen=True):
    """A further substation's own result, on its way to the first one."""
