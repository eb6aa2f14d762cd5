"""Matching the keys of a meter's message to those that its agent reads.

A meter may write them as a recording may: in any letter case, and a phase as 1, A or L1. A key that matches
nothing is left out and named, since a misspelt one would otherwise pass for a missing value.
"""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import msgspec

from voltswarm.broker.messages.codec import MOST_BYTES
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.errors import listing
from voltswarm.grid.phase_names import phase_among

# The keys that an object may have, each with those of the object under it, or with None for a plain value.
_Keys: TypeAlias = Mapping[str, "_Keys | None"]
_MOST_REMARKS = 20  # on one message, so that none can flood the log


class MeterKeys:
    """For the meter of a zone. `regulators` are those whose tap may be given in steps."""

    def __init__(self, zone: Zone, regulators: Collection[str]) -> None:
        self._bus = zone.bus
        controls = [each.name for each in zone.parameters if each.kind in ("regulator", "capacitor")]
        lines: dict[str, dict[str, _Keys]] = {}
        for outlet in zone.outlets:
            lines.setdefault(outlet.to, {})[outlet.key] = dict.fromkeys(("p", "q", "current"))
        values = dict.fromkeys(("voltage", "p", "q") if zone.reads_power else ("voltage",))
        self._keys: _Keys = {
            **dict.fromkeys(("type", "v", "bus", "time", "time_of_day", "units")),
            **_by_phase({span.key: values for span in zone.voltmeters}),
            **dict.fromkeys(["generator_q"] if zone.generators else []),
            "lines": {to: _by_phase(phases) for to, phases in lines.items()},
            "outputs": {each.name: dict.fromkeys(("p", "q", "most")) for each in zone.devices},
            "controls": dict.fromkeys(controls),
            "taps": dict.fromkeys(name for name in controls if name in regulators),
        }

    def respell(self, payload: bytes) -> tuple[bytes, list[str]]:
        """The message with the agent's own keys, and a remark on each key that is left out.

        What is no JSON object stays as it is, for the decoder to refuse.
        """
        if len(payload) > MOST_BYTES:
            return payload, []
        unused: list[str] = []
        try:
            message = _matched(msgspec.json.decode(payload, type=dict), self._keys, "", unused)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return payload, []
        if str(message.get("bus")).casefold() == self._bus.casefold():
            message["bus"] = self._bus
        return msgspec.json.encode(message), unused[:_MOST_REMARKS]


def _by_phase(parts: Mapping[str, _Keys]) -> _Keys:
    """A balanced feeder has the one phase "", whose values stand alone."""
    return parts.get("", {"phases": parts})


def _matched(sent: dict[str, Any], keys: _Keys, path: str, unused: list[str]) -> dict[str, Any]:
    matched = {}
    for text, value in sent.items():
        key = _key_for(text, keys, path)
        if not key:
            if value not in (None, {}):
                unused.append(
                    f"{path}{text} is not used; here the agent reads {listing(list(keys)) or 'none'}"
                )
        elif key in matched:
            unused.append(f"{path}{text} is not used, since it repeats {path}{key}")
        elif isinstance(value, dict) and (inner := keys[key]) is not None:
            matched[key] = _matched(value, inner, f"{path}{key}/", unused)
        else:
            matched[key] = value
    return matched


def _key_for(text: str, keys: _Keys, path: str) -> str:
    """Empty unless just one fits."""
    if text in keys:
        return text
    if path.endswith("phases/"):
        return phase_among(text, keys)
    alike = [key for key in keys if key.casefold() == text.strip().casefold()]
    return alike[0] if len(alike) == 1 else ""
