"""From pandapower's elements to buses and branches."""

import cmath
import math
import re
from collections.abc import Iterator

from voltswarm.grid.errors import InputError, listing
from voltswarm.grid.model import PQ, PV, SLACK, Grid
from voltswarm.readers.grids.builder import GridBuilder
from voltswarm.readers.grids.pandapower.devices import Device, voltage_shares, with_devices
from voltswarm.readers.grids.pandapower.records import FROM_PANDAPOWER_1, Element, PandapowerNet, id_text
from voltswarm.readers.grids.pandapower.transformers import (
    TwoPort,
    has_idle_tap,
    tap_steps,
    three_windings,
    two_windings,
)
from voltswarm.readers.grids.parts import DEFAULT_V_MAX, DEFAULT_V_MIN, Branch, Bus, components
from voltswarm.readers.grids.reduction import fix_reactive_generation, holds_same_voltage

_MODELLED = {
    "bus", "ext_grid", "gen", "sgen", "load", "motor", "storage", "asymmetric_load", "asymmetric_sgen",
    "shunt", "ward", "xward", "line", "trafo", "trafo3w", "impedance", "switch",
}  # fmt: skip
_WITHOUT_EFFECT = {"measurement", "protection"}
_BUS_COLUMN = re.compile(r"(\w+_)?bus(_dc\w*)?")
_UNMODELLED_OPTIONS = ("distributed_slack", "tdpf", "consider_line_temperature", "enforce_p_lims")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def grid_of_network(network: PandapowerNet) -> Grid:
    if "bus" not in network.frames:
        raise InputError(f"{network.source} has no bus table")
    if any("p_kw" in frame.columns and "p_mw" not in frame.columns for frame in network.frames.values()):
        raise InputError(f"{network.source} {FROM_PANDAPOWER_1}")
    return _Conversion(network).grid()


class _Conversion:
    def __init__(self, network: PandapowerNet) -> None:
        self.network = network
        self.problems: list[str] = []
        settings = Element("the", "network", network.settings, self.problems)
        options = network.settings.get("user_pf_options")
        self.options = Element(
            "user_pf_options", "", options if isinstance(options, dict) else {}, self.problems
        )
        self.base, self.hertz = settings.positive("sn_mva", 1), settings.positive("f_hz", 50)
        hint = "add an ext_grid, or a gen with slack=True"
        self.builder = GridBuilder(
            network.source, network.name, self.base, slack_hint=hint, problems=self.problems
        )
        self.buses: dict[str, Bus] = {}
        self.devices: list[Device] = []
        self.dead_buses: set[str] = set()
        self.open_ends: set[tuple[str, str, str]] = set()  # table, element, bus

    def grid(self) -> Grid:
        sizes = {table: len(frame.index) for table, frame in self.network.frames.items()}
        self.builder.check_size(
            sizes["bus"], sum(sizes.get(table, 0) for table in ("line", "trafo", "switch"))
        )
        self._refuse_unmodelled()
        self._add_buses()
        self._add_sources()
        self._add_generation()
        self._add_loads()
        self._add_shunts()
        self._add_switches()
        self._add_lines()
        self._add_impedances()
        self._add_transformers()
        self._leave_out_idle_islands()
        self._list_idle_devices()
        return with_devices(self.builder.build(), self.devices, self.network)

    def _all(self, table: str) -> Iterator[Element]:
        return self.network.elements(table, self.problems)

    def _bus(self, element: Element, column: str) -> Bus | None:
        """The bus that a column names, if it is in service."""
        key = element.text(column)
        if key not in self.buses and key not in self.dead_buses:
            element.refuse(f"{column} is the unknown bus {key}" if key else f"{column} is missing")
        return self.buses.get(key)

    def _live(self, table: str) -> Iterator[tuple[Element, Bus]]:
        for element in self._all(table):
            if element.flag("in_service", True) and (bus := self._bus(element, "bus")):
                yield element, bus

    def _note(self, what: str, places: list[str]) -> None:
        if places:
            self.builder.notes.append(f"{what}: {listing(places)}.")

    def _refuse_unmodelled(self) -> None:
        for table, frame in self.network.frames.items():
            if table not in _MODELLED | _WITHOUT_EFFECT and any(map(_BUS_COLUMN.fullmatch, frame.columns)):
                for element in self._all(table):
                    if element.flag("in_service", True):
                        element.refuse(f"a {table} cannot be modelled; replace it or take it out of service")
        self.problems += [
            f"the power-flow option {option} cannot be modelled"
            for option in _UNMODELLED_OPTIONS
            if self.options.flag(option)
        ]
        controllers = [
            element.place for element in self._all("controller") if element.flag("in_service", True)
        ]
        self._note("Controllers are not run, so taps and setpoints stay as saved", controllers)

    def _add_buses(self) -> None:
        dead = []
        for element in self._all("bus"):
            key = id_text(element.index)
            if not element.flag("in_service", True):
                dead.append(key)
                continue
            bus = Bus(int(key) if key.isdecimal() else key, element.place, base_kv=element.positive("vn_kv"))
            bus.v_min = element.number("min_vm_pu", DEFAULT_V_MIN)
            bus.v_max = element.number("max_vm_pu", DEFAULT_V_MAX)
            self._add_bus(bus)
        self.dead_buses = set(dead)
        self._note("Buses out of service are left out, with all that they carry", dead)

    def _add_bus(self, bus: Bus) -> Bus:
        self.builder.buses.append(bus)
        return self.buses.setdefault(str(bus.id), bus)

    def _add_sources(self) -> None:
        for source, bus in self._live("ext_grid"):
            angle = math.radians(source.number("va_degree", 0))
            self._hold_voltage(source, bus, SLACK, cmath.rect(source.number("vm_pu"), angle))
        for gen, bus in self._live("gen"):
            voltage = cmath.rect(gen.number("vm_pu"), cmath.phase(bus.setpoint))
            self._hold_voltage(gen, bus, SLACK if gen.flag("slack") else PV, voltage)
            power = gen.number("p_mw") * gen.number("scaling", 1) / self.base
            bus.generation += power
            self.devices.append(Device(gen, power, live=True))
        for ward, bus in self._live("xward"):
            inner = self._add_bus(Bus(f"xward {ward.index}", ward.place, base_kv=bus.base_kv))
            self._hold_voltage(ward, inner, PV, ward.number("vm_pu"))
            self._add_branch(ward, bus, inner, TwoPort(ward.power("r_ohm", "x_ohm") / bus.base_kv**2))

    def _hold_voltage(self, source: Element, bus: Bus, kind: int, voltage: complex) -> None:
        if bus.kind != PQ and not holds_same_voltage(bus, kind, voltage):
            source.refuse(f"another source holds bus {bus.id} at a different voltage")
        bus.kind, bus.setpoint = max(bus.kind, kind), voltage
        bus.q_min += source.number("min_q_mvar", -math.inf) / self.base
        bus.q_max += source.number("max_q_mvar", math.inf) / self.base

    def _add_generation(self) -> None:
        for table in ("sgen", "asymmetric_sgen"):
            for element, bus in self._live(table):
                power = self._scaled_power(element)
                bus.generation += power
                self.devices.append(Device(element, power, live=True))
                if bus.kind != PQ:
                    fix_reactive_generation(bus, power.imag)

    def _add_loads(self) -> None:
        for table in ("load", "asymmetric_load", "storage", "motor"):
            for element, bus in self._live(table):
                power = self._scaled_power(element)
                bus.load += power
                shares = voltage_shares(element) if self.options.flag("voltage_depend_loads", True) else ()
                self.devices.append(Device(element, power, True, *shares))
        self._note(
            "Only a run lets these loads depend on their voltage; the analyses hold their power constant",
            [each.element.place for each in self.devices if each.current_share or each.impedance_share],
        )
        unbalanced = [
            element.place
            for table in ("asymmetric_load", "asymmetric_sgen")
            for element, _ in self._live(table)
        ]
        self._note(
            "The model is balanced, so the phases were summed and the weakest is worse than shown", unbalanced
        )

    def _list_idle_devices(self) -> None:
        """A profile may have columns for these too."""
        live = {(device.element.table, id_text(device.element.index)) for device in self.devices}
        self.devices += [
            Device(element, 0, live=False)
            for table in ("load", "sgen", "gen", "storage")
            for element in self._all(table)
            if (table, id_text(element.index)) not in live
        ]

    def _scaled_power(self, element: Element) -> complex:
        if element.table == "motor":
            active = element.number("pn_mech_mw") * element.number("loading_percent", 100)
            active /= element.positive("efficiency_percent", 100)
            power = complex(active, abs(active) * math.tan(math.acos(min(element.positive("cos_phi"), 1))))
        elif element.table.startswith("asymmetric"):
            power = sum(element.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
        else:
            power = element.power("p_mw", "q_mvar")
        return power * element.number("scaling", 1) / self.base

    def _add_shunts(self) -> None:
        for shunt, bus in self._live("shunt"):
            if shunt.flag("step_dependency_table"):
                shunt.refuse("a step characteristic cannot be modelled; give p_mw and q_mvar for one step")
            rated = shunt.power("p_mw", "q_mvar").conjugate() * shunt.number("step", 1)
            bus.shunt += rated * (bus.base_kv / shunt.positive("vn_kv", bus.base_kv)) ** 2 / self.base
        for table in ("ward", "xward"):
            for ward, bus in self._live(table):
                bus.load += ward.power("ps_mw", "qs_mvar") / self.base
                bus.shunt += ward.power("pz_mw", "qz_mvar").conjugate() / self.base

    def _add_switches(self) -> None:
        angle = math.atan2(1, self.options.number("switch_rx_ratio", 2))
        for switch in self._all("switch"):
            kind, closed = switch.text("et"), switch.flag("closed", True)
            if kind == "b":
                start, end = self._bus(switch, "bus"), self._bus(switch, "element")
                if start and end and start is not end:
                    ohms = cmath.rect(max(switch.number("z_ohm", 0), 0), angle)
                    self._add_branch(switch, start, end, TwoPort(ohms / start.base_kv**2), closed=closed)
            elif kind not in _SWITCHED:
                switch.refuse(f"the switch type '{kind}' is unknown")
            elif not closed:
                self.open_ends.add((_SWITCHED[kind], switch.text("element"), switch.text("bus")))

    def _add_lines(self) -> None:
        for line in self._all("line"):
            start, end = self._bus(line, "from_bus"), self._bus(line, "to_bus")
            if not (either := start or end):
                continue
            kv, length, parallel = either.base_kv, line.number("length_km"), line.positive("parallel", 1)
            if length < 0:
                line.refuse("length_km is negative")
            series = line.power("r_ohm_per_km", "x_ohm_per_km") * length / parallel / kv**2
            susceptance = 2 * math.pi * self.hertz * line.number("c_nf_per_km", 0) * 1e-9
            leg = complex(line.number("g_us_per_km", 0) * 1e-6, susceptance) * length * parallel * kv**2 / 2
            rating = math.sqrt(3) * kv * line.number("max_i_ka", math.inf) * parallel
            self._add_branch(line, start, end, TwoPort(series, leg, leg, 1, rating))

    def _add_impedances(self) -> None:
        for element in self._all("impedance"):
            start, end = self._bus(element, "from_bus"), self._bus(element, "to_bus")
            if start and end and element.flag("in_service", True):
                series, rated = element.power("rft_pu", "xft_pu"), element.positive("sn_mva")
                if not cmath.isclose(series, element.power("rtf_pu", "xtf_pu")):
                    element.refuse("an impedance that differs by direction cannot be modelled")
                near, far = (
                    complex(element.number(f"g{at}_pu", 0), element.number(f"b{at}_pu", 0)) for at in "ft"
                )
                self._add_branch(element, start, end, TwoPort(series / rated, near * rated, far * rated))

    def _add_transformers(self) -> None:
        t_model = self.options.text("trafo_model") != "pi"
        steps = tap_steps(self._all("trafo_characteristic_table"))
        for trafo in self._all("trafo"):
            high, low = self._bus(trafo, "hv_bus"), self._bus(trafo, "lv_bus")
            if high and low:
                self._add_branch(
                    trafo, high, low, two_windings(trafo, steps).two_port(high.base_kv, low.base_kv, t_model)
                )
        for trafo in self._all("trafo3w"):
            if trafo.flag("in_service", True):
                self._add_star(trafo, t_model)
        idle = [
            trafo.place for table in ("trafo", "trafo3w") for trafo in self._all(table) if has_idle_tap(trafo)
        ]
        self._note("As in pandapower, a tap position has no effect without a tap_changer_type", idle)

    def _add_star(self, trafo: Element, t_model: bool) -> None:
        high = self._bus(trafo, "hv_bus")
        kv = high.base_kv if high else trafo.positive("vn_hv_kv")
        centre = self._add_bus(Bus(f"trafo3w {trafo.index}", trafo.place, base_kv=kv, v_min=0, v_max=2))
        for side, arm in three_windings(trafo).items():
            if terminal := high if side == "hv" else self._bus(trafo, f"{side}_bus"):
                start, end = (terminal, centre) if side == "hv" else (centre, terminal)
                self._add_branch(trafo, start, end, arm.two_port(start.base_kv, end.base_kv, t_model))

    def _add_branch(
        self, element: Element, start: Bus | None, end: Bus | None, port: TwoPort, closed: bool = True
    ) -> None:
        """An end is None where its bus is out of service."""
        energised = closed and element.flag("in_service", True)
        near, far = (
            bus
            if bus
            and energised
            and (element.table, id_text(element.index), str(bus.id)) not in self.open_ends
            else None
            for bus in (start, end)
        )
        leg = (port.start_leg + port.end_leg) / 2
        if near and far:
            near.shunt += (port.start_leg - leg) / abs(port.tap) ** 2 / self.base
            far.shunt += (port.end_leg - leg) / self.base
        elif live := near or far:  # open at one end, it still draws its charging current from the other
            live.shunt += port.seen_from(at_start=live is near) / self.base
        if start and end:
            rating = port.rating * element.number("df", 1) * element.number("max_loading_percent", 100) / 100
            branch = Branch(
                str(start.id), str(end.id), element.place, closed=bool(near and far), tap=port.tap
            )
            branch.impedance, branch.charging = port.impedance * self.base, 2 * leg / self.base
            branch.rating = rating / self.base if rating > 0 else math.inf
            self.builder.branches.append(branch)

    def _leave_out_idle_islands(self) -> None:
        """Spare busbars are normal. An island with load or generation stays, to be reported."""
        builder = self.builder
        idle = [
            key
            for island in components(self.buses, [branch for branch in builder.branches if branch.closed])
            if all(
                bus.kind == PQ and not bus.load and not bus.generation
                for bus in map(self.buses.__getitem__, island)
            )
            for key in island
        ]
        gone = set(idle)
        builder.buses = [bus for bus in builder.buses if str(bus.id) not in gone]
        builder.branches = [branch for branch in builder.branches if not {branch.start, branch.end} & gone]
        self._note("Buses with no supply, load or generation are left out", idle)
