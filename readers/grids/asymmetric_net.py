"""A pandapower net phase by phase: written as an OpenDSS script, so that one plant steps all such feeders.

The models are those of pandapower's `runpp_3ph`. The external grid is stiff in the positive sequence only,
and a transformer's zero sequence is a T with its magnetising branch.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from voltswarm.grid.errors import raise_problems
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING
from voltswarm.readers.grids.opendss.reader import grid_of_script
from voltswarm.readers.grids.pandapower.records import Element, PandapowerNet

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
_ROTATIONS = ("1.2.3", "2.3.1", "3.1.2")  # each lags the one before by 120°


def has_asymmetric_loads(net: PandapowerNet) -> bool:
    tables = ("asymmetric_load", "asymmetric_sgen")
    return any(row.flag("in_service", True) for table in tables for row in net.elements(table, []))


def three_phase_grid(net: PandapowerNet) -> Grid:
    from voltswarm.readers.grids.opendss.script import Command, Script  # the engine is slow to import

    writer = _Writer(net)
    commands = [Command(text, f"{net.source}, {place}") for place, text in writer.commands()]
    raise_problems(net.source, writer.problems)
    grid = grid_of_script(Script(commands, writer.coordinates(), writer.notes), net.source, net.name)
    index_of = {str(row.index).lower(): row.index for row in writer.buses.values()}
    return replace(grid, bus_ids=tuple(index_of[str(bus)] for bus in grid.bus_ids))


class _Writer:
    def __init__(self, net: PandapowerNet) -> None:
        self.net = net
        self.problems: list[str] = []
        self.notes: list[str] = []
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
        high_kv = row.positive("vn_hv_kv") * _tap_ratio(row, "hv")
        low_kv = row.positive("vn_lv_kv") * _tap_ratio(row, "lv")
        mva = row.positive("sn_mva") * row.positive("parallel", 1)
        percent = _percent_impedance(row, row.positive("vk_percent"), row.number("vkr_percent"))
        iron = row.number("pfe_kw", 0) / row.positive("sn_mva") / 10
        magnetising = math.sqrt(max(row.number("i0_percent", 0) ** 2 - iron**2, 0))
        rotation, leads = self._connection(row, is_delta=group != "ynyn")
        ohms_per_percent = low_kv**2 / mva / 100
        leakage = percent * ohms_per_percent
        series, high_shunt, low_shunt = (each * ohms_per_percent for each in _zero_sequence_pi(row))
        neutral = 0
        if group == "ynyn":
            yield from _zero_sequence_shunt(f"hv{row.index}", high, (low_kv / high_kv) ** 2 / high_shunt)
            yield from _zero_sequence_shunt(f"lv{row.index}", low, 1 / low_shunt)
            neutral = 4 + int(row.index)
            grounding = (series - leakage) / 3
            yield f"new reactor.neutral{row.index} phases=1 bus1={low}.{neutral} z={_pair(grounding)}"
        else:
            wanted = 1 / series + 1 / low_shunt
            if group == "yzn":
                wanted = _ZIGZAG * (1 / (series + high_shunt) + 1 / low_shunt)
            yield from _zero_sequence_shunt(f"lv{row.index}", low, wanted - 1 / leakage)
        yield (
            f"new transformer.{row.index} buses=[{high}.{rotation} {low}.1.2.3.{neutral}] "
            f"conns=[{'wye' if group == 'ynyn' else 'delta'} wye] kvs=[{high_kv} {low_kv}] "
            f"kvas=[{1000 * mva} {1000 * mva}] xhl={percent.imag} %loadloss={percent.real} "
            f"%noloadloss={iron} %imag={magnetising} leadlag={'lead' if leads else 'lag'} "
            f"normhkva={1000 * mva * row.number('df', 1)}"
        )

    def _connection(self, row: Element, is_delta: bool) -> tuple[str, bool]:
        """The order of the high side's phases, and whether the low side leads, that give the phase shift."""
        shift = row.number("shift_degree", 0)
        offered = {120 * turn + step: (turn, step < 0) for turn in range(3) for step in (30, -30)}
        if not is_delta:
            offered = {120 * turn: (turn, False) for turn in range(3)}
        nearest = min(offered, key=lambda each: abs(math.remainder(each - shift, 360)))
        if math.remainder(nearest - shift, 360):
            self.notes.append(f"{row.place}: its windings cannot shift by {shift:g}°, so {nearest}° is taken")
        turn, leads = offered[nearest]
        return _ROTATIONS[turn], leads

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


def _tap_ratio(row: Element, side: str) -> float:
    # Since pandapower 3, a tap counts only if its changer has a type.
    if row.text("tap_side") != side or (
        "tap_changer_type" in row.values and not row.text("tap_changer_type")
    ):
        return 1
    neutral = row.number("tap_neutral", 0)
    steps = row.number("tap_pos", neutral) - neutral
    if (steps and row.number("tap_step_degree", 0)) or row.flag("tap_dependency_table"):
        row.refuse("a tap that shifts the phase or follows a table cannot be taken in three phases")
    return 1 + steps * row.number("tap_step_percent", 0) / 100


def _percent_impedance(row: Element, size: float, resistance: float) -> complex:
    if abs(resistance) >= size:
        row.refuse("the resistive part of a short-circuit voltage must be less than the whole")
        return 1j
    return complex(resistance, math.sqrt(size**2 - resistance**2))


def _zero_sequence_pi(row: Element) -> tuple[complex, complex, complex]:
    """The series impedance, and the shunt impedances of the high and low sides, in percent."""
    size = row.number("vk0_percent") or row.positive("vk_percent")
    leakage = _percent_impedance(row, size, row.number("vkr0_percent") or row.number("vkr_percent"))
    direction = complex(row.number("mag0_rx"), 1)
    magnetising = size * row.positive("mag0_percent") / 100 * direction / abs(direction)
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
