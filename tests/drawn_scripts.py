"""Seeded OpenDSS scripts with shapes, statuses, controls, sources, storage and growth."""

from typing import NamedTuple

import numpy as np
from dss import DSS

BACKBONE = """\
new line.ab bus1=a bus2=b length=1 r1=0.5 x1=1 r0=1 x0=3 c1=0 c0=0
new transformer.reg phases=3 buses=[b r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new line.rc bus1=r bus2=c length=1 r1=1 x1=2 r0=2 x0=4 c1=0 c0=0
new line.cd bus1=c bus2=d length=1 r1=1 x1=1 r0=2 x0=3 c1=0 c0=0"""
CONNECTIONS = [
    "bus1={bus} kv=12.47",
    "bus1={bus} kv=12.47 conn=delta",
    "bus1={bus}.2 phases=1 kv=7.2",
    "bus1={bus}.3.1 phases=1 kv=12.47 conn=delta",
]


class Drawn(NamedTuple):
    script: str
    protection: str  # which must make no difference
    mode: str
    day: int  # from 1 January
    first_hour: int
    period_s: int
    samples: int


class Drawing:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.yearly = self.chance(0.35)
        self.lines = []

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def number(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def values(self, count, low, high):
        return "[" + " ".join(str(self.number(low, high)) for _ in range(count)) + "]"

    def shape(self, low, high, *, actual=False, reactive=False, key=None):
        """Defines one, and gives the words that assign it."""
        key = key or ("yearly" if self.yearly and self.chance(0.6) else "daily")
        count, hours = self.pick((24, 1), (6, 4), (5, 1), (48, 0.5)) if key == "daily" else (73, 120)
        name = f"s{len(self.lines)}"
        times = f"interval={hours}"
        if key == "daily" and self.chance(0.2):
            count, times = 4, "interval=0 hour=[0 7 15 24]"
        line = f"new loadshape.{name} npts={count} {times} mult={self.values(count, low, high)}"
        if reactive:
            line += f" qmult={self.values(count, low / 3, high / 3)}"
        self.lines.append(line + " useactual=yes" * actual)
        return f"{key}={name}"

    def source(self):
        self.lines += [
            f"new circuit.c bus1=a basekv=12.47 pu={self.number(0.99, 1.04)} mvasc3=300 mvasc1=250"
        ]
        self.lines.append(BACKBONE)
        if self.chance(0.3):
            shape = self.shape(6.9, 7.4, actual=True) if self.chance(0.4) else self.shape(0.94, 1.04)
            self.lines.append(f"edit vsource.source {shape}")

    def loads(self):
        self.lines.append(f"new growthshape.fast npts=2 year=[1 4] mult={self.values(2, 1, 1.06)}")
        for number, bus in enumerate("bcdd"):
            words = [self.pick(*CONNECTIONS).format(bus=bus), f"kw={self.number(100, 500)}"]
            words.append(self.pick("pf=0.92", "kvar=90"))
            words.append(f"model={self.pick(1, 1, 2, 4, 5)}")
            words.append(f"status={self.pick('variable', 'variable', 'fixed', 'exempt')}")
            if self.chance(0.3):
                words.append("growth=fast")
            if self.chance(0.3):
                words.append(self.shape(50, 500, actual=True, reactive=self.chance(0.5)))
            elif self.chance(0.8):
                words.append(self.shape(0.2, 1.2, reactive=self.chance(0.3)))
            self.lines.append(f"new load.l{number} {' '.join(words)}")
            if self.chance(0.2):
                self.lines.append(f"edit load.l{number} {self.shape(0.2, 1.2, key='daily')}")

    def generation(self):
        self.lines.append(f"new priceshape.price npts=6 interval=4 price={self.values(6, 10, 90)}")
        self.lines.append("set pricecurve=price")
        if self.chance(0.5):
            words = self.pick(
                "pf=0.98",
                "pf=1 dispmode=price dispvalue=50",
                "pf=1 dispmode=loadlevel dispvalue=0.7",
                "model=3 vpu=1 maxkvar=150 minkvar=-150",
                "pf=0.95 status=fixed",
                "pf=1 usefuel=yes fuelkwh=1500",
            )
            shape = self.shape(50, 400, actual=True) if self.chance(0.2) else self.shape(0.1, 1)
            self.lines.append(f"new generator.g bus1=c kv=12.47 kw=400 {words} {shape}")
        if self.chance(0.5):
            self.lines.append(f"new pvsystem.p bus1=d kv=12.47 pmpp=600 kva=500 {self.shape(0, 1)}")
            if self.chance(0.3):
                self.lines.append("new xycurve.vv npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[1 1 -1 -1]")
                self.lines.append("new invcontrol.i mode=voltvar vvc_curve1=vv")

    def storage(self):
        if not self.chance(0.6):
            return
        dispatch = self.pick(
            "state=discharging",
            "state=charging",
            f"dispmode=follow {self.shape(-1, 1)}",
            f"chargetrigger=0.3 dischargetrigger=0.7 {self.shape(0, 1)}",
            "dispmode=price chargetrigger=35 dischargetrigger=60",
            "dispmode=loadlevel chargetrigger=0.5 dischargetrigger=0.8",
            "\nnew storagecontroller.s element=line.ab modedischarge=peakshave kwtarget=700",
            "\nnew storagecontroller.s element=line.ab modedischarge=time timedischargetrigger=9",
        )
        size = f"kwrated=300 kva=300 kwhrated={self.number(500, 2000)} %stored={self.number(30, 90)}"
        self.lines.append(f"new storage.s bus1=c kv=12.47 {size} {dispatch}")

    def controls(self):
        if self.chance(0.5):
            self.lines.append(
                f"new regcontrol.r transformer=reg winding=2 vreg={self.number(120, 124)} band=2"
            )
        if self.chance(0.6):
            setting = self.pick(
                "type=time onsetting=7 offsetting=15",
                "type=kvar onsetting=250 offsetting=-200",
                "type=voltage ptratio=60 onsetting=118 offsetting=125",
            )
            self.lines.append("new capacitor.k bus1=c kv=12.47 kvar=300")
            self.lines.append(f"new capcontrol.k capacitor=k element=line.rc {setting}")

    def settings(self):
        self.lines += ["set voltagebases=[12.47]", "calcvoltagebases"]
        if self.chance(0.4):
            self.lines.append(f"set loadmult={self.number(0.5, 1.3)}")
        if self.chance(0.4):
            self.lines.append(f"set year={self.pick(1, 5, 10)}")
        if self.chance(0.5):
            self.lines.append("solve")


def draw(seed):
    drawing = Drawing(seed)
    for part in ("source", "loads", "generation", "storage", "controls", "settings"):
        getattr(drawing, part)()
    script = "\n".join(drawing.lines)
    in_use = [line for line in script.splitlines() if "yearly=" in line]
    return Drawn(
        script=script,
        protection=drawing.pick(
            "",
            "new fuse.f monitoredobj=line.cd ratedcurrent=1",
            "new recloser.f monitoredobj=line.cd phasetrip=1",
            "new relay.f monitoredobj=line.cd type=current phasecurve=very_inv phasetrip=1",
        ),
        mode="yearly" if in_use else "daily",
        day=int(drawing.random.integers(364)),
        first_hour=int(drawing.random.integers(1, 24)),
        period_s=drawing.pick(1800, 3600, 7200),
        samples=12,
    )


def own_solution(drawn, nodes):
    """The voltage magnitudes of these nodes at each sample, by OpenDSS's own time series."""
    DSS.AllowChangeDir = False
    DSS.Text.Commands(f"clear\n{drawn.script}")
    hour = drawn.first_hour + 24 * drawn.day * (drawn.mode == "yearly")
    DSS.Text.Commands(f"set mode={drawn.mode} number=1 stepsize={drawn.period_s}s")
    DSS.Text.Commands("set tolerance=1e-8 maxiterations=500 maxcontroliter=200")
    # With a generator that holds a voltage, a snapshot leaves a stale matrix, and powers do not add up.
    DSS.Text.Commands("buildy")
    solution = DSS.ActiveCircuit.Solution
    solution.dblHour = hour - drawn.period_s / 3600  # it moves on before it solves
    rows = []
    for _ in range(drawn.samples):
        solution.Solve()
        assert solution.Converged
        by_node = dict(zip(DSS.ActiveCircuit.AllNodeNames, DSS.ActiveCircuit.AllBusVmagPu, strict=True))
        rows.append([by_node[node] for node in nodes])
    return np.array(rows)
