"""What travels along a feeder in a pass, beside the matrices: an order down, and a summary up.

A summary is of a zone and all the zones below it.
"""

from array import array
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypeAlias

from msgspec import Meta, Struct

from voltswarm.grid.breach import BreachKind

# The inverse of a small variance is huge, but its square must not overflow.
LARGEST = 1e100
Wide: TypeAlias = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
_Size: TypeAlias = Annotated[float, Meta(ge=0, le=LARGEST)]
_Figure: TypeAlias = Annotated[float, Meta(ge=-1e15, le=1e15)]
_Count: TypeAlias = Annotated[int, Meta(ge=0, le=10**15)]
_Name: TypeAlias = Annotated[str, Meta(max_length=256)]

# A Schur complement or a solution. As a list, each number would be an object to make and free at every hop.
if TYPE_CHECKING:
    Numbers: TypeAlias = array[float]
else:
    Numbers = array  # Python 3.11 cannot subscript it

NO_NUMBERS = array("d")
MOST_TOGETHER = 8  # curves in one pass, which bounds a message's size


# Why a state is "unknown". docs/results.md says what each means.
Cause: TypeAlias = Literal[
    "silence",
    "late",
    "no estimate",
    "bad data",
    "generator",
    "dark",
    "switching",
    "noise",
    "meter",
    "section",
    "contingency",
    "unproved alarm",
]


class _Part(Struct, frozen=True, gc=False):
    pass


class _Tagged(_Part, frozen=True, omit_defaults=True):
    pass


class EstimationStep(_Tagged, frozen=True, tag="estimate"):
    """Take one more step towards the state that fits the readings best."""

    discard: _Name | None = None  # the agent that is to set its worst readings aside
    afresh: bool = False  # go back to the initial guess
    trust_lines: bool = False  # keep their impedances as in the model, while the state is still far off
    voltage_noise: _Size = 1.0  # as multiples of what was declared
    power_noise: _Size = 1.0


class Case(_Part, frozen=True, omit_defaults=True):
    """Names a curve by what it changes in the estimated state."""

    contingency: _Count | None = None  # its place in each zone's list
    doubted: bool = False  # the units that it takes gave the most that they may have
    generation_held: bool = False  # only the load grows
    plan: _Count = 0  # of relief, in place of the relief that is on
    from_no_load: bool = False  # as is needed for a state with no voltages of its own


PRESENT = Case()


class ContinuationStep(_Tagged, frozen=True, tag="continue"):
    """Go to the point that lies `change` in the load multiple from an earlier one, numbered from 0."""

    origin: _Count | None = None  # None stays at the present point
    change: Wide = 0.0
    frozen: bool = False  # generators keep their output, as the exact index takes them
    warm_start: bool = False  # take its voltages, with the multiple `change` above 1
    case: Case = PRESENT


class VarianceStep(_Tagged, frozen=True, tag="variance"):
    """Add up how uncertain a curve's loading is, and keep what later samples may use."""

    warm_start: _Count | None = None  # the point that they may start from
    keep_warm_start: bool = False  # the earlier one stands instead
    nose: _Size | None = None  # the load multiple there, if they may extrapolate from this sample
    case: Case = PRESENT


class HypothesesStep(_Tagged, frozen=True, tag="hypotheses"):
    """Bound a `loading` if one meter is wrong or one section has grown. The curve has a point at no load."""

    case: Case
    loading: _Size


Step: TypeAlias = ContinuationStep | VarianceStep | HypothesesStep  # that concerns one curve


class Together(_Tagged, frozen=True, tag="together"):
    """Steps along several curves in one pass. Their numbers follow each other."""

    steps: Annotated[tuple[Step, ...], Meta(max_length=MOST_TOGETHER)]


class Cut(_Part, frozen=True):
    """A nose that has been found. Times `factor`, each zone's gradient there is that of the loading."""

    case: Case
    factor: Wide


class OfferStep(_Tagged, frozen=True, tag="offer"):
    """Offer relief for a new `plan`. The share of each offer that is taken comes down in the next pass."""

    plan: _Count
    cuts: tuple[Cut, ...]
    injections: _Size = 1.0  # the share of batteries and inverters that may be used
    release: _Size = 1.0  # the share of the relief that is on which may be given up


class LimitsStep(_Tagged, frozen=True, tag="limits"):
    """Add up a plan, and hold the last point of its curve against the operating limits."""

    plan: _Count


CurveOrder: TypeAlias = Step | Together | OfferStep | LimitsStep
Order: TypeAlias = EstimationStep | CurveOrder


class InitialSummary(_Tagged, frozen=True, tag="initial"):
    """How many meters see a voltage, and how many see neither voltage nor flow."""

    lit: _Count = 0
    dark: _Count = 0
    busy: bool = False  # some meter sees a flow
    bypassed: bool = False  # some line carries nothing, though power flows beyond it
    cold: bool = False  # some zone has no earlier sample to start from


class BadData(_Part, frozen=True):
    """By how much the estimate would improve without one agent's worst readings."""

    agent: _Name
    gain: _Size  # of the sum of squared residuals, in variances
    freedom: _Size  # what it would gain on average from readings that are sound


class Scatter(_Part, frozen=True):
    """Normalised residuals of one kind: the sum of the logarithms of their squares."""

    log_sum: Wide = 0.0
    count: _Count = 0


class EstimationSummary(_Tagged, frozen=True, tag="estimate"):
    """Describes the state that the pass before led to."""

    moved: _Size = 0.0  # the largest change of a voltage in that step
    worst: BadData | None = None
    voltages: Scatter = Scatter()
    powers: Scatter = Scatter()
    squares: _Size = 0.0  # the sum of all tested residuals' squares, in variances


class Place(_Part, frozen=True):
    """The port with the highest value of something."""

    value: Wide
    bus: _Name
    key: _Name


class LinearChange(_Part, frozen=True):
    """How the nose has moved since an earlier sample: that sample's gradient, times each cause."""

    earlier_loads: Wide
    present_loads: Wide
    settings: Wide  # how far taps, capacitors and line factors have moved since


class Extrapolation(_Part, frozen=True):
    """What gives the loading from an earlier sample whose curve was traced."""

    nose: _Size  # of that sample, which tells it from any other
    least: _Size  # ratio of the loading to that sample's, that the voltages bear out
    most: _Size
    change: LinearChange
    side: Numbers  # this and the rest are as in the variance's pass
    variance: Wide
    credit: _Size


class Powers(_Part, frozen=True, omit_defaults=True):
    """Sums of active power in the estimated state."""

    load: Wide
    generation: _Size = 0.0  # with stores that charge, and reactive power, counted as positive
    of_weather: _Size = 0.0  # the most that sun and wind may be giving
    doubt: _Size = 0.0  # how much more than their estimate all units may be giving
    relief: _Size = 0.0  # that is on


class ContinuationSummary(_Tagged, frozen=True, tag="continue"):
    """Describes one point of the curve."""

    index_sum: Wide = 0.0  # the exact index, times the number of nodes in it
    unstable: _Count = 0  # zones whose determinant has changed its sign
    moved: _Size = 0.0  # the largest change of a port's voltage on the way here
    speed: _Size = 0.0  # the largest change for each unit of the load multiple, at the origin
    weakest: Place | None = None  # whose voltage sagged fastest there
    warm_start: LinearChange | None = None  # at the first point, if every zone has a warm start
    extrapolation: Extrapolation | None = None  # likewise, if all can extrapolate from the same sample
    powers: Powers | None = None  # at the estimated state


class VarianceSummary(_Tagged, frozen=True, tag="variance"):
    variance: Wide = 0.0  # of the loading's logarithm, times the square of `scale`
    scale: Wide = 0.0
    credit: _Size = 0.0  # as in the conclusion, times `scale`


class Doubt(_Part, frozen=True):
    """By how much the power that a zone takes on one phase may differ from what its meter reads."""

    key: _Name
    more: tuple[Wide, Wide]
    less: tuple[Wide, Wide]


class HypothesesSummary(_Tagged, frozen=True, tag="hypotheses"):
    """Each figure is the highest stress of any port."""

    as_estimated: _Size
    by_section: _Size
    by_meter: _Size
    by_own_meter: _Size  # that of the sender, to which the zone above has more to add
    doubts: tuple[Doubt, ...] = ()


class OfferSummary(_Tagged, frozen=True, tag="offer"):
    """Goes with a row of numbers for each offer: its cost, and how far it lowers the loading by each cut."""

    included: tuple[Wide, ...]  # by cut: the same for the relief that its own state includes


class Relief(_Part, frozen=True, omit_defaults=True):
    """The sums of a plan."""

    curtailed: Wide = 0.0  # active power, of loads and vehicles
    discharged: Wide = 0.0  # by batteries
    reactive: Wide = 0.0  # from inverters
    largest: Place | None = None  # the bus that gives most


class LimitsSummary(_Tagged, frozen=True, tag="limits"):
    relief: Relief
    broken_before: frozenset[BreachKind] = frozenset()
    broken_after: frozenset[BreachKind] = frozenset()
    has_regulator: bool = False


class Failed(_Tagged, frozen=True, tag="failed"):
    """The numbers overflowed, or a matrix was singular, unless there is another cause."""

    cause: Cause = "no estimate"


class TogetherSummary(_Tagged, frozen=True, tag="together"):
    parts: tuple[ContinuationSummary | VarianceSummary | HypothesesSummary | Failed, ...]
    lengths: tuple[_Count, ...]  # of their numbers


_CurveSummary: TypeAlias = ContinuationSummary | VarianceSummary | HypothesesSummary | TogetherSummary
PassSummary: TypeAlias = (
    InitialSummary | EstimationSummary | _CurveSummary | OfferSummary | LimitsSummary | Failed
)


class Report(NamedTuple):
    """What a zone sends up."""

    numbers: Numbers
    summary: PassSummary


FAILURE = Report(NO_NUMBERS, Failed())


class Ahead(_Part, frozen=True):
    """The loading after the worst contingency. Its upper bound is that of all contingencies."""

    name: _Name
    loading: _Figure | None  # None if some curve could not be followed
    low: _Figure
    high: _Figure


class Advice(_Part, frozen=True, omit_defaults=True):
    """A plan of relief that a continuation has checked. Each zone knows its own part by the number."""

    plan: _Count
    relief: Relief
    loading: _Figure  # with it
    contingency_loading: _Figure | None = None
    falls_short: bool = False  # of the target
    limit: BreachKind | None = None  # that more relief would break


class Conclusion(Struct, frozen=True, gc=False, omit_defaults=True):
    """What the substation makes of a sample's passes. The defaults say that they led nowhere."""

    whole: bool = False  # the state was estimated and the curve was traced
    collapsed: bool = False  # the feeder is dark, or beyond its nose
    loading: _Figure | None = None  # None also where it is too light to resolve
    deviation: _Figure = 0.0  # the loading's standard deviation
    vsi: _Figure | None = None
    weakest: Place | None = None
    line_factor: _Figure = 1.0  # the lines' impedances over the model's, by the voltage drops
    noise_factor: _Figure = 1.0  # the sensors' noise over what was declared
    switched: bool = False  # the feeder may be fed another way than its model says
    credit: _Figure = 0.0  # the share that lines found far better than their data take off the loading
    unseen: _Figure = 0.0  # by how much an extrapolated loading may be too low, beyond its deviation
    dark: _Count = 0  # meters that see neither voltage nor flow
    discards: _Count = 0  # groups of readings that were set aside
    worst_residual: _Figure | None = None  # over its limit, before any reading was discarded
    by_meter: _Figure = 0.0  # with few meters: the most that the loading is if one of them is wrong
    by_section: _Figure = 0.0  # or if one section has taken its zone's growth
    headroom: _Figure | None = None  # how much more active load leads to collapse, with generation held
    ahead: Ahead | None = None  # None if no contingency would change anything
    is_relieved: bool = False  # some relief is on
    failure: Cause = "no estimate"  # unless it is whole
