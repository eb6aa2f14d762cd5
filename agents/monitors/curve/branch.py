"""Carries a child's report along its line, to the sending end."""

from math import log, sqrt

from msgspec import UNSET, Struct

from voltswarm.agents.checks import closure
from voltswarm.agents.checks.line import check_line, has_same_data
from voltswarm.agents.checks.local import LARGEST, Flow, LocalState
from voltswarm.agents.config import AgentConfig
from voltswarm.agents.monitors.curve import supply
from voltswarm.agents.monitors.curve.jacobian import eliminate
from voltswarm.agents.monitors.curve.supply import SentCurve
from voltswarm.broker.messages import Drops, Subtree

_LEAST_VOLTAGE = 0.2
_MOST_VOLTAGE = 1.5


class Branch(Struct, kw_only=True, gc=False):
    """One line with everything that it feeds, seen from its sending end. The defaults say "not known"."""

    weakest: str  # the bus whose voltage moves most, in proportion, with the sending end's
    sensitivity: float = 0.0  # how much it moves
    complete: bool = False  # whether every bus beyond is accounted for
    response: complex = 0j  # of the power sent to the squared voltage
    log_det: float | None = None
    lines: int = 1
    curve: SentCurve | None = None
    drops: Drops | None = None  # None if some reading is missing, or has failed a test
    regulated: bool = False  # a generator beyond holds its voltage
    load: float = 0.0
    ahead: bool = False  # some zone beyond asks for the thorough passes


def branch(config: AgentConfig, state: LocalState, flow: Flow, report: Subtree | None) -> Branch:
    """Of one line that leaves the bus. `report` is the child's, if it has sent one for this sample."""
    line = flow.line
    v = state.v
    if not (v and flow.s is not None and flow.l is not None and (series := flow.series(v))):
        return Branch(weakest=line.to, regulated=bool(report and report.regulated))
    s, l = series
    far_v, consistent, ends_agree = check_line(config.noise, line, v, flow.s, flow.l, report)
    # A liar vouches for its own readings, and without detection so does everybody.
    vouches = not (config.detection and config.repair)
    sound = far_v > 0 and (vouches or consistent)

    if report is None:
        # Take all that lies beyond as one load. That leaves out the drop beyond, so it is a lower estimate.
        arriving = s * (1 - line.impedance * s.conjugate() / v)
        load = supply.at_bus(demand=arriving, shunt=0j, below=[])
        curve = supply.through_line(load, line.impedance) if load else None
        return Branch(
            weakest=line.to, sensitivity=1.0, curve=curve, drops=closure.NO_BUSES if sound else None
        )

    regulated = bool(report.regulated)
    if report.curve is None or report.voltage2 is None:
        return Branch(weakest=line.to, regulated=regulated)
    drops = None
    if sound and report.drops is not UNSET:
        agree = vouches or (ends_agree and has_same_data(line, report))
        drops = closure.through_line(report.drops, v, far_v) if agree else None
    curve = supply.through_line(report.curve, line.impedance)
    det, response, far_v_gain = eliminate(v, s, l, line.impedance, beyond=complex(*report.response))
    log_det = None
    if report.log_det is not None and det > 0:
        log_det = report.log_det + log(det)
    relative_gain = abs(far_v_gain) * v / far_v if far_v > 0 else 1.0
    return Branch(
        weakest=report.weakest,
        sensitivity=min(report.sensitivity * relative_gain, LARGEST),
        complete=report.complete and curve is not None,
        response=response,
        log_det=log_det,
        lines=report.lines + 1,
        curve=curve,
        drops=drops if curve else None,
        regulated=regulated,
        load=report.load,
        ahead=bool(report.ahead),
    )


def joined_drops(config: AgentConfig, v: float | None, parts: list[Branch]) -> Drops | None:
    """Of the bus and all that it feeds. None unless its voltage is plausible and every branch is sound."""
    if not v:
        return None
    below = []
    for part in parts:
        if part.drops is None:
            return None
        below.append(part.drops)
    if config.detection and not _LEAST_VOLTAGE < sqrt(v) / config.ratio < _MOST_VOLTAGE:
        return None
    return closure.at_bus(v, below)
