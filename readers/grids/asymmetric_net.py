"""A pandapower net phase by phase: written as an OpenDSS script, so that one plant steps all such feeders.

The models are those of pandapower's `runpp_3ph`. The external grid is stiff in the positive sequence only,
and a transformer's zero sequence is a T with its magnetising branch.
"""

import cmath
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltswarm.grid.errors import raise_problems
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING
from voltswarm.readers.grids.opendss.reader import grid_of_script
from voltswarm.readers.grids.pandapower.records import Element, PandapowerNet
from voltswarm.readers.grids.pandapower.transformers import tap_steps, two_windings
from voltswarm.readers.grids.parts import DEFAULT_V_MAX, DEFAULT_V_MIN

SUMMED_PHASES = (
    f"{WARNING}this net has asymmetric loads, and their phases are summed, which can overstate the margin "
    "severalfold; take it phase by phase with three_phase=True, or --three-phase"
)
_UNSUPPORTED = (
    *("gen", "trafo3w", "impedance", "ward", "xward", "shunt", "motor", "storage"),
    *("dcline", "svc", "ssc", "tcsc", "vsc"),
)
_VOLTAGE_FACTOR = 1.1  # IEC 60909's, by which a short-circuit power becomes an impedance
_STIFF = 1e-8  # per unit on 1 MVA
_ZIGZAG = 1.1547  # pandapower's factor on a Yzn transformer's zero-sequence admittance
_NUMBER = r"\s*(-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)\s*"
_POINT = re.compile(rf"\[{_NUMBER},{_NUMBER}\]")  # in GeoJSON
_ROTATIONS = ([1, 2, 3], [2, 3, 1], [3, 1, 2])  # each lags the one before by 120°
_LEAST_SHIFT = 1e-3  # degrees
_BOOSTER_REACTANCE = 1e-6  # per unit of its transformer's rating; stands for none


def has_asymmetric_loads(net: PandapowerNet) -> bool:
    tables = ("asymmetric_load", "asymmetric_sgen")
    return any(row.flag("in_service", True) for table in tables for row in net.elements(table, []))


def three_phase_grid(net: PandapowerNet) -> Grid:
    from voltswarm.readers.grids.opendss.script import Command, Script  # the engine is slow to import

    writer = _Writer(net)
    commands = [Command(text, f"{net.source}, {place}") for place, text in writer.commands()]
    raise_problems(net.source, writer.problems)
    grid = grid_of_script(Script(commands, writer.coordinates(), []), net.source, net.name)
    buses = [writer.buses[str(bus)] for bus in grid.bus_ids]
    v_min = np.array([bus.number("min_vm_pu", DEFAULT_V_MIN) for bus in buses])
    v_max = np.array([bus.number("max_vm_pu", DEFAULT_V_MAX) for bus in buses])
    for at in np.flatnonzero(v_min > v_max):
        buses[at].refuse(f"has voltage limits from {v_min[at]:g} to {v_max[at]:g}, which is no range")
    raise_problems(net.source, writer.problems)
    return replace(grid, bus_ids=tuple(bus.index for bus in buses), v_min=v_min, v_max=v_max)


class _Writer:
    def __init__(self, net: PandapowerNet) -> None:
        self.net = net
        self.problems: list[str] = []
        self.tap_steps = tap_steps(net.elements("trafo_characteristic_table", self.problems))
        self.extra_nodes: Counter[str] = Counter()
        self.buses = {str(row.index): row for row in net.elements("bus", self.problems)}
        self.opened: dict[tuple[str, str], set[str]] = {}  # the buses at which each element is open
        for row in net.elements("switch", self.problems):
            if not row.flag("closed"):
                self.opened.setdefault((row.text("et"), row.text("element")), set()).add(row.text("bus"))

    def commands(self) -> Iterator[tuple[str, str]]:
        """Each with the place that it comes from."""
        self._refuse_the_unsupported()
        if self.problems:
            return
        settings = Element("net", "", self.net.settings, self.problems)
        yield "f_hz", f"set defaultbasefrequency={settings.positive('f_hz', 50)}"
        writers = {"ext_grid": self._source, "line": self._line, "trafo": self._transformer}
        writers |= dict.fromkeys(("load", "sgen", "asymmetric_load", "asymmetric_sgen"), self._device)
        used = set()
        for table, write in {**writers, "switch": self._switch}.items():
            for row in self._rows(table):
                if table == "line" or row.flag("in_service", True):
                    yield from ((row.place, text) for text in write(row))
                    used.update(_ends(row))
        yield "bus", "makebuslist"
        for bus in sorted(used):
            yield self.buses[bus].place, f"setkvbase bus={bus} kvll={self._kv(bus)}"

    def coordinates(self) -> dict[str, tuple[float, float]]:
        places = {
            str(row.index): (row.number("x", 0), row.number("y", 0)) for row in self._rows("bus_geodata")
        }
        for bus, row in self.buses.items():
            if point := _POINT.search(row.text("geo")):
                places[bus] = (float(point[1]), float(point[2]))
        return places

    def _refuse_the_unsupported(self) -> None:
        for table in _UNSUPPORTED:
            for row in self._rows(table):
                if row.flag("in_service", True):
                    row.refuse("this kind of element cannot be taken in three phases")
        for table, frame in self.net.frames.items():
            names_objects = table in ("bus", "line", "trafo", "switch") or table.endswith(("load", "sgen"))
            if names_objects and not all(str(index).isdecimal() for index in frame.index):
                self.problems.append(f"the index of the table '{table}' must be whole numbers")
        sources = sum(row.flag("in_service", True) for row in self._rows("ext_grid"))
        if sources != 1:
            self.problems.append(f"a three-phase net needs one ext_grid in service, not {sources}")

    def _rows(self, table: str) -> Iterator[Element]:
        """Those whose buses are in service."""
        for row in self.net.elements(table, self.problems):
            if unknown := [bus for bus in _ends(row) if bus not in self.buses]:
                row.refuse(f"there is no bus '{unknown[0]}'")
            elif all(self.buses[bus].flag("in_service", True) for bus in _ends(row)):
                yield row

    def _kv(self, bus: str) -> float:
        return self.buses[bus].positive("vn_kv")

    def _source(self, row: Element) -> Iterator[str]:
        kv = self._kv(row.text("bus"))
        ratio = row.number("rx_max")
        reactance = _VOLTAGE_FACTOR * kv**2 / row.positive("s_sc_max_mva") / math.hypot(ratio, 1)
        zero = reactance * row.positive("x0x_max") * complex(row.number("r0x0_max"), 1)
        yield (
            f"new circuit.net bus1={row.text('bus')} basekv={kv} pu={row.positive('vm_pu', 1)} "
            f"angle={row.number('va_degree', 0)} z1={_pair(1j * _STIFF * kv**2)} "
            f"z0={_pair(zero)} z2={_pair(reactance * complex(ratio, 1))}"
        )

    def _line(self, row: Element) -> Iterator[str]:
        parallel = row.positive("parallel", 1)
        ohms = {"r1": "r", "x1": "x", "r0": "r0", "x0": "x0"}
        series = " ".join(
            f"{key}={row.number(f'{part}_ohm_per_km') / parallel}" for key, part in ohms.items()
        )
        amperes = 1000 * row.number("max_i_ka", 0) * row.number("df", 1) * parallel
        yield (
            f"new line.{row.index} bus1={row.text('from_bus')} bus2={row.text('to_bus')} {series} "
            f"c1={row.number('c_nf_per_km', 0) * parallel} c0={row.number('c0_nf_per_km', 0) * parallel} "
            f"length={row.positive('length_km')} normamps={amperes}"
        )
        if not row.flag("in_service", True):
            yield f"open line.{row.index} 1"
            yield f"open line.{row.index} 2"
        elif ("l", str(row.index)) in self.opened:
            for terminal, bus in enumerate(_ends(row), start=1):
                if bus in self.opened["l", str(row.index)]:
                    yield f"open line.{row.index} {terminal}"
        elif siemens := 1e-6 * row.number("g_us_per_km", 0) * row.positive("length_km") * parallel:
            for bus in _ends(row):  # half at each end, as a delta, since it has no zero sequence
                yield f"new reactor.leak{row.index}_{bus} bus1={bus} conn=delta z={_pair(6 / siemens)}"

    def _switch(self, row: Element) -> Iterator[str]:
        if row.text("et") != "b":
            return
        ohms = max(row.number("z_ohm", 0), _STIFF * self._kv(row.text("bus")) ** 2)
        yield (
            f"new line.switch{row.index} bus1={row.text('bus')} bus2={row.text('element')} switch=yes "
            f"r1={ohms} r0={ohms} x1=0 x0=0 c1=0 c0=0 length=1 normamps=0"
        )
        if not row.flag("closed"):
            yield f"open line.switch{row.index} 1"

    def _transformer(self, row: Element) -> Iterator[str]:
        if ("t", str(row.index)) in self.opened:
            return
        group = row.text("vector_group").lower().rstrip("0123456789")
        if group not in ("dyn", "yzn", "ynyn"):
            row.refuse(f"vector_group must be Dyn, Yzn or YNyn, not '{row.text('vector_group')}'")
            return
        high, low = _ends(row)
        windings = two_windings(row, self.tap_steps)
        high_kv = abs(windings.high_kv)
        low_kv = abs(windings.low_kv)
        mva = windings.rated_mva
        percent = 100 * windings.impedance
        magnetising = windings.magnetising
        if magnetising:  # the engine puts its share on the low side, so the other half goes here
            ohms = 3 * high_kv**2 / mva / (magnetising / 2)
            yield f"new reactor.core{row.index} bus1={high} conn=delta z={_pair(ohms)}"
        shift = math.degrees(cmath.phase(windings.high_kv / windings.low_kv))
        phases, leads, rest = _connection(shift, is_delta=group != "ynyn")
        if abs(rest) > _LEAST_SHIFT:
            boosted = [self._new_node(high) for _ in phases]
            yield from _booster(f"booster{row.index}", high, self._kv(high), mva, rest, phases, boosted)
            phases = boosted
        else:
            rest = 0
        leakage = percent * low_kv**2 / mva / 100
        # As in `runpp_3ph`, the earthing impedance counts once, not thrice, and YNyn's is on the high side.
        earthing = complex(row.number("rn_ohm", 0), row.number("xn_ohm", 0))
        if group == "ynyn":
            earthing *= (self._kv(low) / self._kv(high)) ** 2
        series, high_shunt, low_shunt = _zero_sequence_pi(row, low_kv**2 / mva, earthing)
        neutral = 0
        if group == "ynyn":
            yield from _zero_sequence_shunt(f"hv{row.index}", high, (low_kv / high_kv) ** 2 / high_shunt)
            yield from _zero_sequence_shunt(f"lv{row.index}", low, 1 / low_shunt)
            neutral = self._new_node(low)
            grounding = (series - leakage) / 3
            yield f"new reactor.neutral{row.index} phases=1 bus1={low}.{neutral} z={_pair(grounding)}"
        else:
            wanted = 1 / series + 1 / low_shunt
            if group == "yzn":
                wanted = _ZIGZAG * (1 / (series + high_shunt) + 1 / low_shunt)
            yield from _zero_sequence_shunt(f"lv{row.index}", low, wanted - 1 / leakage)
        yield (
            f"new transformer.{row.index} buses=[{high}.{'.'.join(map(str, phases))} {low}.1.2.3.{neutral}] "
            f"conns=[{'wye' if group == 'ynyn' else 'delta'} wye] "
            f"kvs=[{high_kv / math.cos(math.radians(rest))} {low_kv}] "
            f"kvas=[{1000 * mva} {1000 * mva}] xhl={percent.imag} %loadloss={percent.real} "
            f"%noloadloss={50 * magnetising.real} %imag={-50 * magnetising.imag} "
            f"leadlag={'lead' if leads else 'lag'} "
            f"normhkva={1000 * mva * row.number('df', 1)}"
        )

    def _new_node(self, bus: str) -> int:
        """A conductor beside the three phases."""
        self.extra_nodes[bus] += 1
        return 3 + self.extra_nodes[bus]

    def _device(self, row: Element) -> Iterator[str]:
        if row.table.startswith("asymmetric"):
            powers = [row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
        else:
            powers = [row.power("p_mw", "q_mvar") / 3] * 3
        bus = row.text("bus")
        kind = "generator" if row.table.endswith("sgen") else "load"
        for phase, power in enumerate(powers, start=1):
            if not power:
                continue
            kva = 1000 * power * row.number("scaling", 1)
            across = f"bus1={bus}.{phase} kv={self._kv(bus) / math.sqrt(3)}"
            if row.text("type") == "delta":
                across = f"conn=delta bus1={bus}.{phase}.{phase % 3 + 1} kv={self._kv(bus)}"
            # Constant power at any voltage that a feeder can hold.
            limits = "vminpu=0.01 vmaxpu=10" + (" vlowpu=0" if kind == "load" else "")
            name = f"{kind}.{row.table}{row.index}_{phase}"
            yield f"new {name} phases=1 {across} kw={kva.real} kvar={kva.imag} {limits}"


def _ends(row: Element) -> list[str]:
    named: tuple[str, ...] = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")
    columns = [each for each in named if each in row.values]
    if row.table == "switch":
        columns = ["bus", "element"] if row.text("et") == "b" else []
    return [row.text(column) for column in columns]


def _pair(value: complex) -> str:
    return f"[{value.real} {value.imag}]"


def _percent_impedance(row: Element, size: float, resistance: float) -> complex:
    if abs(resistance) >= size:
        row.refuse("the resistive part of a short-circuit voltage must be less than the whole")
        return 1j
    return complex(resistance, math.sqrt(size**2 - resistance**2))


def _connection(shift: float, is_delta: bool) -> tuple[list[int], bool, float]:
    """The windings nearest to a phase shift.

    They are the order of the high side's phases, whether the low side leads, and the degrees still missing.
    """
    offered = {120 * turn + step: (turn, step < 0) for turn in range(3) for step in (30, -30)}
    if not is_delta:
        offered = {120 * turn: (turn, False) for turn in range(3)}
    nearest = min(offered, key=lambda each: abs(math.remainder(each - shift, 360)))
    turn, leads = offered[nearest]
    return _ROTATIONS[turn], leads, math.remainder(shift - nearest, 360)


def _booster(
    name: str, bus: str, kv: float, mva: float, lag: float, phases: list[int], boosted: list[int]
) -> Iterator[str]:
    """A quadrature booster, which adds to each phase a share of the voltage between the other two.

    The `boosted` nodes lag the `phases` by `lag` degrees, and are higher by 1 / cos(lag).
    """
    added_kv = kv / math.sqrt(3) * math.tan(math.radians(abs(lag)))
    kva = 10 * mva * (added_kv / kv) ** 2 / _BOOSTER_REACTANCE  # on which that reactance is 1%
    for at, node in enumerate(boosted):
        one, other = phases[at - 2], phases[at - 1]
        if lag < 0:
            one, other = other, one
        yield (
            f"new transformer.{name}_{node} phases=1 buses=[{bus}.{one}.{other} {bus}.{node}.{phases[at]}] "
            f"kvs=[{kv} {added_kv}] kvas=[{kva} {kva}] xhl=1 %loadloss=0 ppm=0 normhkva={1e6 * mva}"
        )


def _zero_sequence_pi(row: Element, base_ohms: float, earthing: complex) -> tuple[complex, complex, complex]:
    """The series impedance, and the shunt impedances of the high and low sides, in ohms on the low side."""
    size = row.number("vk0_percent") or row.positive("vk_percent")
    percent = _percent_impedance(row, size, row.number("vkr0_percent") or row.number("vkr_percent"))
    leakage = percent / 100 * base_ohms + earthing
    direction = complex(row.number("mag0_rx"), 1)
    magnetising = size / 100 * base_ohms * row.positive("mag0_percent") / 100 * direction / abs(direction)
    share = min(max(row.number("si0_hv_partial"), 1e-6), 1 - 1e-6)
    high = share * leakage
    low = leakage - high
    products = high * low + leakage * magnetising
    return products / magnetising, products / low, products / high


def _zero_sequence_shunt(name: str, bus: str, siemens: complex) -> Iterator[str]:
    """By its matrix, since the engine's own sequence transform is too coarse for impedances so far apart."""
    if not siemens:
        return
    blocking = 1e7j / abs(siemens)
    mutual = (1 / siemens - blocking) / 3
    own = blocking + mutual
    matrix = "[{0} | {1} {0} | {1} {1} {0}]".format
    ohms = f"rmatrix={matrix(own.real, mutual.real)} xmatrix={matrix(own.imag, mutual.imag)}"
    yield f"new reactor.{name} bus1={bus} {ohms}"
