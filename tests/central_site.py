"""A coordinator's view of a grid, made from the branches' two-ports and so independent of its model."""

from dataclasses import replace
from functools import cache

import numpy as np

from voltswarm.broker.messages import LineReading, Telemetry
from voltswarm.central.coordinator import Coordinator
from voltswarm.central.settings import Settings
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import PV, SLACK
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.synthetic import synthetic_feeder
from voltswarm.readers.grids.formats import load_grid

PERIOD = 300.0
NOISE = {"noise_voltage": 0.005, "noise_power": 0.01, "noise_current": 0.01}
_QUIET = Settings(PERIOD, 1, {}, 100, 0.1, 0.85, "resistive", None, True, 0.0, 0.0, 0.0, (0.8, 0.9))

case = cache(load_grid)


def settings(**changes):
    return replace(_QUIET, **changes)


def awkward_grid(seed):
    """Two substations, a PV bus, export, shunts, lossy charging, a short link, and taps either way."""
    grid, random = synthetic_feeder(30, seed=seed), np.random.default_rng(seed)
    lines, flipped = grid.size - 1, random.random(grid.size - 1) < 0.4
    kind, generation, impedance = grid.kind.copy(), grid.generation.copy(), grid.impedance.copy()
    kind[7], generation[[5, 20]], impedance[3] = SLACK, (0.1, 0.3), 1e-6j
    taps = random.uniform(0.95, 1.05, lines) * np.exp(1j * random.uniform(-0.5, 0.5, lines))
    grid = replace(
        grid,
        bus_ids=tuple(f"bus {number}" for number in grid.bus_ids),
        kind=kind,
        generation=generation,
        shunt=random.choice([0, 0.002 + 0.01j], grid.size),
        branch_from=np.where(flipped, grid.branch_to, grid.branch_from),
        branch_to=np.where(flipped, grid.branch_from, grid.branch_to),
        impedance=impedance,
        charging=np.full(lines, 1e-4 + 2e-3j),
        tap=np.where(random.random(lines) < 0.25, taps, 1),
        closed=np.arange(lines) != 6,
    )
    setpoint = np.where(kind == SLACK, 1, power_flow(grid).voltage * 1.001)
    return replace(grid, kind=np.where(np.arange(grid.size) == 5, PV, kind), setpoint=setpoint)


def dc_grid():
    grid = case("case33bw")
    return replace(grid, dc=True, load=grid.load.real + 0j, impedance=grid.impedance.real + 0j)


class Site:
    """A solved grid that reports to a coordinator, one sample after another."""

    def __init__(self, grid, *, model=None, seed=0, zoned=False, **changes):
        """If `zoned`, the zones' assessor judges in place of the balanced one, with a meter at every bus."""
        self.grid, self.settings = grid, settings(**changes)
        self.zoned = zoned
        self.coordinator = Coordinator(model or grid, self.settings, zoned=zoned)
        self.flow = power_flow(grid)
        self.voltage = np.abs(self.flow.voltage)
        self.names = [str(bus) for bus in grid.bus_ids]
        self.sample = 0
        self._random = np.random.default_rng(seed)
        self._feeder = feeder_of(grid)

    def telemetry(self, sample=None):
        """Every bus's message by its id, with fresh noise."""
        time = self.settings.sample_period * (self.sample if sample is None else sample)
        grid, voltage, feeder = self.grid, self.flow.voltage, self._feeder
        ff, ft, tf, tt = (part[feeder.branch] for part in grid.branch_admittances)
        near, forward = voltage[feeder.parent], grid.branch_from[feeder.branch] == feeder.parent
        current = np.where(forward, ff * near + ft * voltage, tt * near + tf * voltage)
        # A line that carries nothing reads exactly zero, not the rounding of a voltage difference.
        current[np.abs(current) < 1e-13 * np.abs(ff)] = 0
        sent, demand = near * current.conj(), -self.flow.injection
        true = np.array([self.voltage, demand.real, demand.imag, sent.real, sent.imag, np.abs(current)]).T
        noise = np.array(
            [self.settings.noise_voltage, *4 * [self.settings.noise_power], self.settings.noise_current]
        )
        read = (true * (1 + noise * self._random.standard_normal(true.shape))).tolist()
        return {
            name: Telemetry(
                name,
                time,
                *read[bus][:3],
                {self.names[child]: LineReading(*read[child][3:]) for child in feeder.children[bus]},
            )
            for bus, name in enumerate(self.names)
        }

    def close(self, messages):
        for message in messages.values():
            self.coordinator.receive(message, self.sample * self.settings.sample_period)
        self.sample += 1
        return self.coordinator.close(self.sample - 1)

    def step(self, faults=None, *, silent=()):
        """One sample. `faults` maps a bus to the keywords of `spoiled`."""
        messages = self.telemetry()
        for bus, fault in (faults or {}).items():
            messages[str(bus)] = spoiled(messages[str(bus)], **fault)
        for bus in silent:
            del messages[str(bus)]
        return self.close(messages)


def spoiled(message, *, voltage=1, power=1, current=1):
    """Each quantity times a gain, or passed through a function."""

    def apply(fault, value):
        return fault(value) if callable(fault) else fault * value

    lines = {
        name: LineReading(apply(power, line.p), apply(power, line.q), apply(current, line.current))
        for name, line in message.lines.items()
    }
    own = apply(voltage, message.voltage), apply(power, message.p), apply(power, message.q)
    return Telemetry(message.bus, message.time, *own, lines)


def null(_):
    return None


def named(findings):
    return {(suspect.bus, suspect.quantity) for suspect in findings.suspects}
