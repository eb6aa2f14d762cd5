"""A `[[fault]]` table of a scenario file."""

from math import inf
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, model_validator

from voltswarm.grid.errors import suggestion
from voltswarm.grid.model import BusId
from voltswarm.readers.values import Bus, Buses, Duration, Keyword, Parameters, Phase, Section, Share, seconds


class Kind(NamedTuple):
    """What a kind of fault acts on, and the range of its `value` (None if it takes none)."""

    acts_on: Literal["sensor", "agent data", "link", "message", "agent"]
    value: tuple[float, float] | None = None
    optional: bool = False
    timed: bool = False  # the value is a duration


KINDS = {
    "noise": Kind("sensor", (0, 10)),
    "bias": Kind("sensor", (-1e3, 1e3)),
    "gain": Kind("sensor", (-1e3, 1e3)),
    "offset": Kind("sensor", (-1e6, 1e6)),
    "drift": Kind("sensor", (-1e3, 1e3)),
    "stuck": Kind("sensor", (-1e6, 1e6), optional=True),
    "dropout": Kind("sensor", (0, 1), optional=True),
    "spikes": Kind("sensor", (-1e3, 1e3)),
    "quantisation": Kind("sensor", (1e-12, 1e6)),
    "saturation": Kind("sensor", (0, 1e6)),
    "reversed": Kind("sensor"),
    "late": Kind("sensor", (0, 1e7), timed=True),
    "nan": Kind("sensor"),
    "lie": Kind("sensor", (-1e3, 1), optional=True),
    "collusion": Kind("sensor", (0, 1)),
    "impedance": Kind("agent data", (-0.999, 1e3)),
    "loss": Kind("link", (0, 1)),
    "delay": Kind("link", (0, 1e7), timed=True),
    "jitter": Kind("link", (0, 1e7), timed=True),
    "reorder": Kind("link", (0, 1)),
    "duplicate": Kind("link", (0, 1)),
    "bandwidth": Kind("link", (1, 1e12)),
    "cut": Kind("link"),
    "partition": Kind("link"),
    "outage": Kind("link"),
    "forge": Kind("message", (-1e6, 1e6)),
    "crash": Kind("agent"),
    "clock_offset": Kind("agent", (-1e7, 1e7), timed=True),
    "clock_drift": Kind("agent", (-0.5, 0.5)),
}
_PLUGIN = Kind("sensor")
Quantity: TypeAlias = Literal[
    "voltage",
    "power",
    "active_power",
    "reactive_power",
    "current",
    "voltage_transformer",
    "current_transformer",
    "output",
]


class Fault(Section):
    kind: str
    bus: Bus | None = None
    buses: Buses | None = None
    random_buses: Annotated[int, Field(ge=0)] | None = None
    quantity: Annotated[Quantity | None, Keyword] = None
    phase: Phase | None = None
    line: Bus | None = None
    links: Annotated[tuple[tuple[Bus, Bus], ...], Field(min_length=1)] | None = None
    value: float | None = None
    probability: Share | None = None
    burst: Annotated[float, Field(ge=1, le=1e9)] | None = None
    start: Duration = 0.0
    end: Duration | None = None
    parameters: Parameters | None = None

    @property
    def is_plugin(self) -> bool:
        return self.kind not in KINDS

    @property
    def label(self) -> str:
        """The kind, or a plug-in's class without its file."""
        return self.kind.rpartition(":")[2]

    @property
    def until(self) -> float:
        return inf if self.end is None else self.end

    @property
    def acts_on(self) -> str:
        return KINDS.get(self.kind, _PLUGIN).acts_on

    @property
    def named_buses(self) -> tuple[BusId, ...]:
        return self.buses or (() if self.bus is None else (self.bus,))

    @property
    def needs_line(self) -> bool:
        """Whether only a bus that feeds a line can have it."""
        return self.quantity == "current" or self.kind == "impedance"

    @model_validator(mode="before")
    @classmethod
    def _read_kind(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("kind"), str) or ":" in table["kind"]:
            return table
        kind = table["kind"].strip().lower().replace("-", "_").replace("quantization", "quantisation")
        if kind not in KINDS:
            hint = suggestion(kind, list(KINDS)) or f"; the kinds are {', '.join(KINDS)} and file.py:Class"
            raise ValueError(f"unknown kind '{table['kind']}'{hint}")
        return table | {"kind": kind} | ({"value": seconds(table.get("value"))} if KINDS[kind].timed else {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if problem := self._value_problem() or self._target_problem():
            raise ValueError(f"a '{self.label}' fault {problem}")
        if self.until <= self.start:
            raise ValueError("end must be after start")
        return self

    def _value_problem(self) -> str | None:
        kind = KINDS.get(self.kind, _PLUGIN)
        if kind.value is None:
            return None if self.value is None else "takes no value"
        if self.value is None:
            return None if kind.optional else "needs a value"
        low, high = kind.value
        return None if low <= self.value <= high else f"needs a value from {low:g} to {high:g}"

    def _target_problem(self) -> str | None:
        on_voltage = self.quantity in ("voltage", "voltage_transformer")
        allowed = {
            "quantity": self.acts_on == "sensor" and self.kind not in ("lie", "collusion"),
            "parameters": self.is_plugin,
            "line": self.acts_on in ("sensor", "agent data") and not on_voltage,
            "phase": self.acts_on == "sensor",
            "links": self.acts_on == "link" and self.kind not in ("partition", "outage"),
            "probability": self.kind in ("spikes", "dropout", "nan"),
            "burst": self.kind == "loss",
            **dict.fromkeys(("bus", "buses", "random_buses"), self.kind != "outage"),
        }
        if unused := [key for key, ok in allowed.items() if not ok and getattr(self, key) is not None]:
            return f"takes no '{unused[0]}'" + (" on a voltage" if on_voltage else "")
        if self.kind == "reversed" and self.quantity in ("voltage", "current"):
            return "acts on power only, since voltage and current are magnitudes"
        targets = sum(target is not None for target in (self.bus, self.buses, self.random_buses, self.links))
        if targets > 1:
            return "takes only one of bus, buses, random_buses and links"
        if not targets and (self.acts_on != "link" or self.kind in ("cut", "partition")):
            return "needs " + ("links, " if self.kind == "cut" else "") + "bus, buses or random_buses"
        if self.line is not None and self.bus is None:
            return "with a line needs the bus that feeds it"
        return None
