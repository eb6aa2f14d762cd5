"""The scores that a sweep compares: their words, their units, and the statistic that suits each."""

from typing import Literal, NamedTuple, TypeAlias

JobKind: TypeAlias = Literal["run", "consensus"]


class Metric(NamedTuple):
    """A share lies in [0, 1], an amount is not negative, and an error spans decades."""

    label: str
    kind: Literal["share", "amount", "error"] = "amount"
    unit: str = ""
    needs: str = ""  # what must happen for a run to have a value

    @property
    def title(self) -> str:
        return (
            f"{self.label} ({self.unit})"
            if self.unit and self.unit not in self.label.lower().split()
            else self.label
        )

    @property
    def statistic(self) -> str:
        return "geometric mean" if self.kind == "error" else "mean"

    @property
    def contrast(self) -> str:
        return "ratio" if self.kind == "error" else "difference"


_COLLAPSE, _CONVERGED = "the grid collapses", "the agents reach the true value"
_LOADING = "the agents find a loading"
_EACH = "per agent and sample"
METRICS: dict[JobKind, dict[str, Metric]] = {
    "run": {
        "collapse_missed": Metric("Runs with a missed collapse", "share", needs=_COLLAPSE),
        "any_false_alarm": Metric("Runs with a false alarm", "share"),
        "any_false_safe": Metric('Runs with a false "safe"', "share"),
        "warning_time_s": Metric("Warning time", unit="s", needs=_COLLAPSE),
        "first_alarm_s": Metric("First alarm", unit="s", needs="an alarm is raised"),
        "collapse_s": Metric("First collapse", unit="s", needs=_COLLAPSE),
        "collapses": Metric("Collapses", unit="per run"),
        "any_collapse": Metric("Runs with a collapse", "share"),
        "danger_s": Metric("Time in danger", unit="s"),
        "curtailed_kwh": Metric("Energy curtailed", unit="kWh"),
        "curtailed_calm_kwh": Metric("Curtailed while calm", unit="kWh"),
        "discharged_kwh": Metric("Energy from batteries", unit="kWh"),
        "commands": Metric("Commands", unit="per run"),
        "relief_samples": Metric("Relief on", unit="samples"),
        "advice_samples": Metric("Advice given", unit="samples"),
        "headroom_kw_min_agents": Metric("Least headroom, by the agents", unit="kW", needs=_LOADING),
        "headroom_kw_min": Metric("Least headroom", unit="kW"),
        "peak_contingency_loading": Metric("Peak loading after a contingency", unit="of the limit"),
        "contingency_error_max": Metric("Largest contingency error", "error", needs=_LOADING),
        "missed_collapses": Metric("Missed collapses", unit="per run"),
        "missed_alarms": Metric("Missed alarms", unit="samples"),
        "false_alarms": Metric("False alarms", unit="samples"),
        "false_safes": Metric('False "safe"', unit="samples"),
        "delivered_warning_time_s": Metric("Warning time, as delivered", unit="s", needs=_COLLAPSE),
        "delivered_first_alarm_s": Metric("First alarm, as delivered", unit="s", needs="an alarm arrives"),
        "delivered_missed_collapses": Metric("Missed collapses, as delivered", unit="per run"),
        "delivered_missed_alarms": Metric("Missed alarms, as delivered", unit="samples"),
        "delivered_false_safes": Metric('False "safe", as delivered', unit="samples"),
        "delivered_false_alarms": Metric("False alarms, as delivered", unit="samples"),
        "delivered_alarm_samples": Metric("Alarm on, as delivered", unit="samples"),
        "delivered_unknown_samples": Metric("State unknown, as delivered", unit="samples"),
        "vsia_collapse_missed": Metric("Runs with a missed collapse, by VSIA", "share", needs=_COLLAPSE),
        "vsia_any_false_alarm": Metric("Runs with a false alarm, by VSIA", "share"),
        "vsia_warning_time_s": Metric("Warning time, by VSIA", unit="s", needs=_COLLAPSE),
        "vsia_first_alarm_s": Metric("First alarm, by VSIA", unit="s", needs="VSIA raises an alarm"),
        "vsia_missed_collapses": Metric("Missed collapses, by VSIA", unit="per run"),
        "vsia_missed_alarms": Metric("Missed alarms, by VSIA", unit="samples"),
        "vsia_false_alarms": Metric("False alarms, by VSIA", unit="samples"),
        "vsia_false_safes": Metric('False "safe", by VSIA', unit="samples"),
        "vsia_alarm_samples": Metric("Alarm on, by VSIA", unit="samples"),
        "vsia_unknown_samples": Metric("State unknown, by VSIA", unit="samples"),
        "unconverged_samples": Metric("Consensus not converged", unit="samples"),
        "breach_samples": Metric("A limit broken", unit="samples"),
        "breach_samples_agents": Metric("A limit broken, by the agents", unit="samples"),
        "missed_breaches": Metric("Missed broken limits", unit="samples"),
        "false_breaches": Metric("Limits wrongly reported broken", unit="samples"),
        "unknown_limits_samples": Metric("Limits unknown", unit="samples"),
        "unknown_truth_samples": Metric("Truth unknown", unit="samples"),
        "loading_high_share": Metric("Truth under the upper bound", "share", needs=_LOADING),
        "line_factor": Metric("Fitted line impedance", unit="of the model's", needs="the agents find it off"),
        "line_factor_samples": Metric("Line data found off", unit="samples"),
        "alarm_samples": Metric("Alarm on", unit="samples"),
        "unknown_samples": Metric("State unknown", unit="samples"),
        "collapsed_samples": Metric("In collapse", unit="samples"),
        "flagged_samples": Metric("A sensor flagged", unit="samples"),
        "alarm_precision": Metric("Alarm precision", "share", needs="an alarm is raised"),
        "alarm_recall": Metric("Alarm recall", "share", needs="the loading becomes critical"),
        "detection_precision": Metric("Detection precision", "share", needs="a sensor is suspected"),
        "detection_recall": Metric("Detection recall", "share", needs="a sensor fails"),
        "detection_delay_s": Metric("Detection delay", unit="s", needs="a failed sensor is found"),
        "peak_loading": Metric("Peak loading", unit="of the limit"),
        "peak_loading_agents": Metric("Peak loading, by the agents", unit="of the limit"),
        "vmin_pu": Metric("Lowest voltage", unit="p.u."),
        "vsia_error_max": Metric("Largest VSIA error", "error"),
        "vsia_error_mean": Metric("Mean VSIA error", "error"),
        "vsi_error_max": Metric("Largest VSI error", "error"),
        "loading_error_max": Metric("Largest loading error", "error", needs=_LOADING),
        "loading_error_mean": Metric("Mean loading error", "error", needs=_LOADING),
        "converged_share": Metric("Samples that converged", "share"),
        "converge_s_mean": Metric("Mean time to converge", unit="s", needs="the agents converge"),
        "converge_s_max": Metric("Longest time to converge", unit="s", needs="the agents converge"),
        "certified_fraction_min": Metric("Least certified share", "share", needs="the Brouwer check runs"),
        "dc_distance_min": Metric("Least DC distance", unit="p.u.", needs="the DC check runs"),
        "messages_sent": Metric("All traffic sent", unit="messages"),
        "messages_delivered": Metric("All traffic delivered", unit="messages"),
        "bytes_sent": Metric("All traffic sent", unit="bytes"),
        "peer_messages": Metric("Traffic between agents", unit="messages"),
        "peer_bytes": Metric("Traffic between agents", unit="bytes"),
        "peer_messages_each": Metric("Messages", unit=_EACH),
        "peer_bytes_each": Metric("Bytes", unit=_EACH),
    },
    "consensus": {
        "converged": Metric("Runs that reach the true value", "share"),
        "agreed": Metric("Runs in which the agents agree", "share"),
        "rounds_to_converge": Metric("Rounds to converge", unit="rounds", needs=_CONVERGED),
        "messages_to_converge": Metric("Messages to converge", unit="messages", needs=_CONVERGED),
        "bytes_to_converge": Metric("Bytes to converge", unit="bytes", needs=_CONVERGED),
        "rounds_to_agree": Metric("Rounds to agree", unit="rounds", needs="the agents agree"),
        "rounds": Metric("Rounds run", unit="rounds"),
        "messages": Metric("Traffic", unit="messages"),
        "bytes": Metric("Traffic", unit="bytes"),
        "max_error": Metric("Largest error at the end", "error", needs="every agent has a value"),
        "spread": Metric("Disagreement at the end", "error", needs="every agent has a value"),
        "spectral_gap": Metric("Spectral gap"),
        "predicted_rounds": Metric("Predicted rounds without loss", unit="rounds"),
    },
}
DEFAULT_METRICS: dict[JobKind, tuple[str, ...]] = {
    "run": (
        "peak_loading",
        "vmin_pu",
        "collapse_missed",
        "any_false_alarm",
        "warning_time_s",
        "vsia_collapse_missed",
        "vsia_missed_alarms",
        "vsia_any_false_alarm",
        "converged_share",
        "vsia_error_max",
        "loading_error_max",
        "converge_s_mean",
        "detection_recall",
        "peer_messages_each",
    ),
    "consensus": ("converged", "rounds_to_converge", "messages_to_converge", "max_error"),
}
