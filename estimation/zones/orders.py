"""What travels along a feeder in a pass, beside the matrices: an order down, and a digest up.

estimation/passes/ has the theory. A digest is of a zone and all the zones below it.
"""

from array import array
from typing import TYPE_CHECKING, Annotated, TypeAlias

from msgspec import Meta, Struct

# The inverse of a small variance is huge, but its square must not overflow.
LARGEST = 1e100
Wide: TypeAlias = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
_Size: TypeAlias = Annotated[float, Meta(ge=0, le=LARGEST)]
_Figure: TypeAlias = Annotated[float, Meta(ge=-1e15, le=1e15)]
_Count: TypeAlias = Annotated[int, Meta(ge=0, le=10**15)]
_Name: TypeAlias = Annotated[str, Meta(max_length=256)]

# A block or a solution. As a list, each number would be an object to make, read and free at every hop.
if TYPE_CHECKING:
    Numbers: TypeAlias = array[float]
else:
    Numbers = array  # Python 3.11 cannot subscript it


class _Tagged(Struct, frozen=True, gc=False, omit_defaults=True, tag=str.lower):
    pass


class Fit(_Tagged, frozen=True):
    """Take one more step towards the state that fits the readings best."""

    discard: _Name | None = None  # the agent that is to set its worst readings aside
    afresh: bool = False  # go back to the first guess
    trust_lines: bool = False  # keep their impedances as in the model, while the state is still far off
    voltage_noise: _Size = 1.0  # as multiples of what was declared
    power_noise: _Size = 1.0


class Trace(_Tagged, frozen=True):
    """Go to the point that lies `change` in the load multiple from an earlier one, numbered from 0."""

    origin: _Count | None = None  # None is the fitted state itself
    change: Wide = 0.0
    frozen: bool = False  # generators keep their output, as the exact index takes them
    to_landmark: bool = False  # take its voltages, with the multiple `change` above the fitted state's


class Weigh(_Tagged, frozen=True):
    """Add up how uncertain the loading is."""

    landmark: _Count | None = None  # the point that later samples may start from
    keep_landmark: bool = False  # the earlier one stands instead
    nose: _Size | None = None  # the load multiple there, if this sample is to be the precedent of later ones


Order: TypeAlias = Fit | Trace | Weigh


class Opened(_Tagged, frozen=True):
    """How many meters see a voltage, and how many see neither voltage nor flow."""

    lit: _Count = 0
    dark: _Count = 0
    busy: bool = False  # some meter sees a flow
    bypassed: bool = False  # some line carries nothing, though power flows beyond it
    cold: bool = False  # some zone has no earlier sample to start from


class Misfit(Struct, frozen=True, gc=False):
    """By how much the fit would improve without one agent's worst readings."""

    agent: _Name
    gain: _Size  # of the sum of squared residuals, in variances
    freedom: _Size  # what it would gain on average from readings that are sound


class Scatter(Struct, frozen=True, gc=False):
    """Residuals of one kind, in standard deviations: the sum of the logarithms of their squares."""

    log_sum: Wide = 0.0
    count: _Count = 0


class Fitted(_Tagged, frozen=True):
    """Describes the state that the pass before led to."""

    moved: _Size = 0.0  # the largest change of a voltage in that step
    worst: Misfit | None = None
    voltages: Scatter = Scatter()
    powers: Scatter = Scatter()
    squares: _Size = 0.0  # the sum of all tested residuals' squares, in variances


class Place(Struct, frozen=True, gc=False):
    """The port with the highest value of something."""

    value: Wide
    bus: _Name
    key: _Name


class Strain(Struct, frozen=True, gc=False):
    """What foretells the load multiple at the landmark. Each cause is weighted by how it moves the nose."""

    at_landmark: Wide  # of the loads there
    present: Wide  # of the fitted loads
    of_settings: Wide  # of how far taps, capacitors and line factors have moved since


class Recalled(Struct, frozen=True, gc=False):
    """What forecasts the loading from the precedent, an earlier sample whose curve was traced."""

    nose: _Size  # of the precedent, which tells it from any other
    least: _Size  # ratio of the loading to the precedent's, that the voltages bear out
    most: _Size
    strain: Strain  # with the precedent's own loads in place of the landmark's
    side: Numbers  # this and the rest are as in weighing
    variance: Wide
    credit: _Size


class Traced(_Tagged, frozen=True):
    """Describes one point of the curve."""

    index_sum: Wide = 0.0  # the exact index, times the number of nodes in it
    unstable: _Count = 0  # zones whose block has changed its sign
    moved: _Size = 0.0  # the largest change of a port's voltage on the way here
    speed: _Size = 0.0  # the largest change for each unit of the load multiple, at the origin
    weakest: Place | None = None  # whose voltage sagged fastest there
    strain: Strain | None = None  # at the fitted state, if every zone has a landmark
    recalled: Recalled | None = None  # likewise, if every zone has the same precedent


class Weighed(_Tagged, frozen=True):
    variance: Wide = 0.0  # of the loading's logarithm, times the square of `scale`
    scale: Wide = 0.0
    credit: _Size = 0.0  # as in the conclusion, times `scale`


class Failed(_Tagged, frozen=True):
    """The numbers overflowed, or a matrix was singular."""


Digest: TypeAlias = Opened | Fitted | Traced | Weighed | Failed


class Conclusion(Struct, frozen=True, gc=False, omit_defaults=True):
    """What the substation makes of a sample's passes. The defaults say that they led nowhere."""

    whole: bool = False  # the readings were fitted and the curve was traced
    collapsed: bool = False  # the feeder is dark, or beyond its nose
    loading: _Figure | None = None  # None also where it is too light to resolve
    deviation: _Figure = 0.0  # the loading's standard deviation
    vsi: _Figure | None = None
    weakest: Place | None = None
    line_factor: _Figure = 1.0  # the lines' impedances over the model's, by the voltage drops
    noise_factor: _Figure = 1.0  # the sensors' noise over what was declared
    switched: bool = False  # the feeder may be fed another way than its model says
    credit: _Figure = 0.0  # the share that lines found far better than their data take off the loading
    unseen: _Figure = 0.0  # by how much a forecast loading may be too low, beyond its deviation
    dark: _Count = 0  # meters that see neither voltage nor flow
    discards: _Count = 0  # groups of readings that were set aside
    misfit: _Figure | None = None  # of the worst readings, before any was discarded; above 1 is bad data
