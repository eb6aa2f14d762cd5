"""The passes in one process, on a circuit's states as the central solver finds them."""

from importlib.resources import files
from typing import NamedTuple

from simulated import NOISE

from voltswarm import load_scenario
from voltswarm.broker.messages import channels_of
from voltswarm.estimation.passes.in_process import InProcess
from voltswarm.estimation.zones.orders import Conclusion
from voltswarm.estimation.zones.partition import Metering, layout_for_zones, partition_of
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.scenarios.plants.three_phase.sensors import ThreePhaseSensors, ThreePhaseTruth

REGULATED = str(files("voltswarm.scenarios") / "bundled" / "regulated.dss")
PORT_PATTERNS = ["uneven", "capacitive", "pv"]
TWO_SPURS = """
new circuit.spurs bus1=a basekv=12.47 r1=0.001 x1=0.005 r0=0.001 x0=0.005
new line.ab bus1=a bus2=b r1=1 x1=2 r0=3 x0=5 length=1
new line.ac bus1=a.1 bus2=c.1 phases=1 r1=200 x1=300 r0=200 x0=300 length=1
new load.b bus1=b.2 phases=1 kv=7.2 kw=1000
new load.c bus1=c.1 phases=1 kv=7.2 kw=1
set voltagebases=[12.47]
calcvoltagebases
"""


def port_pattern(circuit, pattern, random):
    demand = circuit.load * random.lognormal(0, 0.8, len(circuit.load))
    if pattern == "capacitive":
        return demand.real + 1j * demand.imag * random.uniform(-2, 1, len(demand))
    roofs = (random.random(len(demand)) < 0.4) & (pattern == "pv")
    return demand - roofs * 0.7 * demand.real.sum() / max(roofs.sum(), 1)


class Trial(NamedTuple):
    conclusion: Conclusion
    truth: ThreePhaseTruth


class Bench:
    def __init__(self, grid, meters=None, noisy=False):
        self.layout = layout_for_zones(feeder_of(grid))
        self.circuit = grid.circuit
        scenario = load_scenario({"grid": "given", "sensors": NOISE if noisy else {}})
        self._sensors = ThreePhaseSensors(scenario, self.layout, [])
        partition = partition_of(self.layout, Metering(range(grid.size) if meters is None else meters))
        self.passes = InProcess(partition, Noise(0.005, 0.01, 0.01) if noisy else Noise(0.001, 0.002, 0.002))
        self._samples = 0

    def forget_traced_sample(self):
        self.passes.solvers[0].memory.shortcuts.traced = None

    def loading_of(self, demand):
        return find_fold(self.circuit, demand).loading

    def at(self, demand, loading):
        """The demand, scaled to this share of its first fold."""
        demand = demand * loading / self.loading_of(demand)
        self._samples += 1
        truth = ThreePhaseTruth(
            sample=self._samples,
            time=300.0 * self._samples,
            solvable=True,
            load_mw=0,
            pv_mw=0,
            loading=loading,
            settings=self.circuit.settings,
            demand=demand,
            voltage=solve_flow(self.circuit, demand),
        )
        values = {reading.bus: channels_of(reading) for reading in self._sensors.read(truth)}
        return Trial(self.passes.solve(values), truth)
