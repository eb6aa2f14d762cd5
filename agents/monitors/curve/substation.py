"""The end of the upward pass: turns a substation's feeders into the result that goes down to every agent."""

from voltswarm.agents.checks.closure import Closure, ClosureTest
from voltswarm.agents.checks.local import LARGEST
from voltswarm.agents.config import AgentConfig
from voltswarm.agents.monitors.curve.branch import Branch, joined_drops
from voltswarm.agents.monitors.curve.jacobian import sum_of_log_dets
from voltswarm.broker.messages import Result
from voltswarm.estimation.verdict import highest_without_a_fit


def substation_result(
    config: AgentConfig,
    v: float | None,
    parts: list[Branch],
    others: list[Result | None],
    sample: int,
    test: ClosureTest,
) -> Result:
    """Each feeder has its own loading, and the worst over all feeders and substations is reported.

    `v` is this substation's squared voltage, and `parts` are its feeders. `others` has each further
    substation's result, or None for one that is silent.
    """
    closure = _closure(config, v, parts, sample, test)
    silent = Result(sample, complete=False, log_det=None, lines=0, loading=None, weakest=None, deviation=0.0)
    results = [other or silent for other in others]
    for feeder in parts:
        loading = _loading(v, feeder)
        result = Result(
            sample=sample,
            complete=feeder.complete,
            log_det=feeder.log_det,
            lines=feeder.lines,
            loading=loading,
            weakest=feeder.weakest,
            regulated=feeder.regulated,
            deviation=(loading or 0.0) * closure.deviation if closure else None,
            misfit=closure.misfit if closure else 0.0,
            load=feeder.load,
            ahead=feeder.ahead,
        )
        results.append(result)

    worst = max(results, key=lambda result: result.loading or 0, default=silent)
    complete = all(result.complete for result in results)
    regulated = any(result.regulated for result in results)
    sound = not regulated and all(result.deviation is not None for result in results)
    stands = sound and complete and not any(_is_vague(config, result) for result in results)
    return Result(
        sample=sample,
        complete=complete,
        log_det=sum_of_log_dets([result.log_det for result in results]),
        lines=sum(result.lines for result in results),
        loading=worst.loading,
        weakest=worst.weakest if worst.loading else None,
        regulated=regulated,
        deviation=worst.deviation if sound else None,
        misfit=worst.misfit,
        doubtful=regulated or (config.detection and not stands),
        load=min(max(sum(result.load for result in results), -LARGEST), LARGEST),
        ahead=config.exact and (any(result.ahead for result in results) or _goes_on(config, worst)),
    )


def _goes_on(config: AgentConfig, worst: Result) -> bool:
    """For a contingency that needs no generation, or for advice."""
    if any(not each.of_weather for each in config.zone.contingencies):
        return True
    warning, _ = config.alarm.loading
    return config.target is not None and (worst.loading or 0.0) >= warning - config.alarm.hysteresis


def _is_vague(config: AgentConfig, result: Result) -> bool:
    if not (result.loading and result.deviation):
        return False
    warning, _ = config.alarm.loading
    return result.loading > highest_without_a_fit(result.deviation / result.loading, result.misfit, warning)


def _closure(
    config: AgentConfig, v: float | None, parts: list[Branch], sample: int, test: ClosureTest
) -> Closure | None:
    """None unless the readings have passed every test."""
    drops = joined_drops(config, v, parts)
    if drops is None or not v:
        return None
    closure = test.judge(sample, drops, v)
    if not config.detection:
        return closure._replace(misfit=0.0)
    return closure if closure.closed else None


def _loading(v: float | None, feeder: Branch) -> float | None:
    """The share of its limit that a feeder carries, or None if that is unknown or too small to resolve."""
    if not (v and feeder.curve and feeder.curve.ends_at_nose):
        return None
    largest_scale = v * feeder.curve.limit
    return min(1 / largest_scale, LARGEST)
