"""Time in an OpenDSS engine: its own daily or yearly mode, on a run's clock."""

import json
from collections.abc import Iterator
from datetime import date

from dss import ControlModes

from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.readers.values import DAY, HOUR

_SHAPED = ("load", "generator", "pvsystem", "storage", "vsource", "isource")
_SHAPES = ("daily", "yearly", "tdaily", "tyearly")
# Protection has no part in a steady state, and the scenario alone works the switches.
_SWITCHING = ("fuse", "relay", "recloser", "swtcontrol")


def elements_of(engine: Engine, *kinds: str) -> Iterator[str]:
    """Make each enabled element of these kinds the active one in turn, and yield its name."""
    dss = engine.ActiveCircuit
    for name in map(str.lower, dss.AllElementNames):
        if name.partition(".")[0] in kinds:
            dss.SetActiveElement(name)
            if dss.ActiveCktElement.Enabled:
                yield name


def shapes_of(element: Engine) -> dict[str, str]:
    """The shapes of the active element, by the properties that name them."""
    properties = set(map(str.lower, element.AllPropertyNames))
    named = {key: element.Properties(key).Val for key in _SHAPES if key in properties}
    return {key: shape for key, shape in named.items() if shape}


def steady_shape(engine: Engine, value: float, kind: str = "loadshape") -> str:
    """The name of a shape that is always this value."""
    name = f"steady_at_{value:.12g}".replace(".", "_")
    points = "mult" if kind == "loadshape" else "temp"
    engine.Text.Command = f"new {kind}.{name} npts=1 interval=1 {points}=[{value}]"
    return name


def drop_shapes(engine: Engine, name: str) -> None:
    """Keep an element as it is in a snapshot. OpenDSS cannot take a shape away, so it gets steady ones."""
    dss = engine.ActiveCircuit
    dss.SetActiveElement(name)
    for key in shapes_of(dss.ActiveCktElement):
        properties = dss.ActiveCktElement.Properties
        if key.startswith("t"):
            shape = steady_shape(engine, float(properties("temperature").Val), "tshape")
        elif name.startswith("vsource."):  # its shape takes the place of its voltage
            shape = steady_shape(engine, float(properties("pu").Val))
        else:
            shape = steady_shape(engine, 1)
        engine.Text.Command = f'edit "{name}" {key}={shape}'


class TimeSeries:
    """Does what OpenDSS does in each step of that mode, in parts, so that a solution can be tried again.

    Without `with_shapes`, only storage keeps its shape, which is its dispatch.

    Attributes:
        mode: "yearly" if the file gives anything a yearly shape, and otherwise "daily".
        found: Whether the file gives anything a shape.
    """

    def __init__(
        self, engine: Engine, period: float, clock: float, day: date | None, *, with_shapes: bool
    ) -> None:
        self._engine = engine
        self._period = period
        dss = engine.ActiveCircuit
        self._solution = dss.Solution
        for _ in elements_of(engine, *_SWITCHING):
            dss.ActiveCktElement.Enabled = False
        self.found = False
        self.mode = "daily"
        for name in elements_of(engine, *_SHAPED):
            if not shapes_of(dss.ActiveCktElement):
                continue
            if not with_shapes and not name.startswith("storage."):
                drop_shapes(engine, name)
                continue
            self.found = True
            # OpenDSS also copies a first daily shape to `yearly`, but lists only what the file has set.
            stated = json.loads(dss.ActiveDSSElement.ToJSON())
            if stated.get("Yearly") or stated.get("TYearly"):
                self.mode = "yearly"
        self._start = clock
        if self.mode == "yearly" and day is not None:
            self._start += (day - date(day.year, 1, 1)).days * DAY
        self._dispatched = any(
            dss.ActiveCktElement.Properties("dispmode").Val.lower() in ("price", "loadlevel")
            for _ in elements_of(engine, "generator", "storage")
        )
        self._burns_fuel = any(
            dss.ActiveCktElement.Properties("usefuel").Val.lower() == "yes"
            for _ in elements_of(engine, "generator")
        )
        controls_act = self._solution.ControlMode != ControlModes.Off
        engine.Text.Command = f"set mode={self.mode} number=1 stepsize={period}s"
        self._solution.ControlMode = ControlModes.Static if controls_act else ControlModes.Off

    def go_to(self, time: float) -> None:
        """Set the run's time."""
        solution = self._solution
        hour, seconds = divmod(self._start + time, HOUR)
        solution.Hour = int(hour)
        solution.Seconds = seconds
        if self._dispatched:
            self._look_up_dispatch_signals()

    def _look_up_dispatch_signals(self) -> None:
        """Only a whole step looks up the price and the load level, so take one that changes nothing else."""
        solution = self._solution
        stores = self._engine.ActiveCircuit.Storages
        states = [store.State for store in stores]
        control_mode = solution.ControlMode
        solution.ControlMode = ControlModes.Off
        solution.StepSize = 0
        try:
            solution.Solve()
        finally:
            solution.StepSize = self._period
            solution.ControlMode = control_mode
            for store, state in zip(stores, states, strict=True):
                store.State = state

    def finish_step(self) -> None:
        """Let storage charge or discharge, and generators burn their fuel, for one sample period."""
        if self._burns_fuel:
            self._solution.IntervalHrs = self._period / HOUR
            self._engine.ActiveCircuit.Meters.SampleAll()
        self._solution.Cleanup()
