"""The folder that PyPSA's `export_to_csv_folder` writes: a file for each kind of component.

Its headers have no units. Powers are in MW and Mvar, voltages in kV, lines in ohm and siemens, and
transformers in per unit of their own rating. An attribute with no column has PyPSA's default.
"""

import cmath
import math
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.model import PQ, PV, SLACK
from voltswarm.readers.grids.builder import GridBuilder
from voltswarm.readers.grids.parts import DEFAULT_V_MAX, DEFAULT_V_MIN, Branch, Bus, components
from voltswarm.readers.grids.tabular.conversion import TableGrid
from voltswarm.readers.grids.tabular.pypsa_files import Components, Folder
from voltswarm.readers.tables.sheets import read_sheets

_HEADER_ROWS = 10
_INJECTORS = {"loads": -1, "generators": 1, "storage_units": 1, "stores": 1}  # with the default sign


def is_pypsa_folder(folder: Path) -> bool:
    for name in ("lines.csv", "transformers.csv"):
        try:
            first_rows = read_sheets(folder / name)[0].rows[:_HEADER_ROWS]
        except (InputError, IndexError):
            continue
        headers = {str(cell).lower() for row in first_rows for cell in row}
        if {"bus0", "bus1"} <= headers and headers & {"r", "x", "type"}:
            return (folder / "buses.csv").is_file()
    return False


def read_pypsa(path: Path) -> TableGrid:
    builder = GridBuilder(
        str(path), path.resolve().name, 1.0, slack_hint="give a generator the control Slack"
    )
    folder = Folder(path, builder.problems, builder.notes)
    table = folder.components("buses")
    builder.check_size(len(table), len(folder.components("lines")))
    with np.errstate(all="ignore"):  # the builder names whatever is not finite
        builder.buses = _buses(table)
        builder.dc = set(table.texts("carrier")) == {"DC"}
        buses = {str(bus.id): bus for bus in builder.buses}
        builder.branches = _lines(folder, buses, builder.dc) + _transformers(folder)
        _add_injections(folder, buses)
    for name in ("links", "processes"):
        if folder.components(name).active().any():
            builder.problems.append(
                f"{name}.csv: PyPSA's {name} are not read; replace them by loads and generators"
            )
    raise_problems(builder.source, builder.problems)
    _set_controls(folder, builder, buses)
    if not any(bus.load or bus.generation for bus in builder.buses):
        builder.notes.append("No load or generator has a p_set or q_set, so the grid is unloaded.")
    return TableGrid(builder.build(), folder.readings())


def _buses(table: Components) -> list[Bus]:
    kv = table.numbers("v_nom", 1, "kV")
    table.refuse(kv <= 0, "v_nom must be positive")
    held = table.numbers("v_mag_pu_set", 1, "pu")
    v_min = table.numbers("v_mag_pu_min", 0, "pu")
    v_max = table.numbers("v_mag_pu_max", math.inf, "pu")
    return [
        Bus(
            id=name,
            place=table.place(row),
            base_kv=kv[row],
            setpoint=held[row],
            v_min=v_min[row] or DEFAULT_V_MIN,
            v_max=v_max[row] if math.isfinite(v_max[row]) else DEFAULT_V_MAX,
        )
        for row, name in enumerate(table.names)
    ]


def _lines(folder: Folder, buses: dict[str, Bus], dc: bool) -> list[Branch]:
    table = folder.components("lines")
    ohms = table.numbers("r", 0, "ohm") + 1j * table.numbers("x", 0, "ohm")
    siemens = table.numbers("g", 0, "S") + 1j * table.numbers("b", 0, "S")
    if any(table.texts("type")):
        km = table.numbers("length", 0, "km")
        circuits = table.numbers("num_parallel", 1)
        for row, kind in folder.types_of(table, "line_types").items():
            ohms[row] = complex(kind["r_per_length"], kind["x_per_length"]) * km[row] / circuits[row]
            per_km = 2e-9 * math.pi * kind["f_nom"] * kind["c_per_length"]
            siemens[row] = complex(siemens[row].real, per_km * km[row] * circuits[row])
            if km[row] <= 0:
                folder.problems.append(f"{table.place(row)}: a line with a type needs its length")
    table.refuse(ohms.real < 0, "r cannot be negative")
    if dc:
        ohms = ohms.real + 0j
        siemens = siemens.real + 0j
    branches = _branches(table)
    for branch, impedance, charging in zip(branches, ohms, siemens, strict=True):
        kv = np.float64(buses[branch.start].base_kv if branch.start in buses else 1)
        branch.impedance = complex(impedance / kv**2)
        branch.charging = complex(charging * kv**2)
    return branches


def _transformers(folder: Folder) -> list[Branch]:
    table = folder.components("transformers")
    mva = table.numbers("s_nom", 0, "MVA")
    series = table.numbers("r", 0, "pu") + 1j * table.numbers("x", 0, "pu")
    shunt = table.numbers("g", 0, "pu") + 1j * table.numbers("b", 0, "pu")
    ratio = table.numbers("tap_ratio", 1, "pu")
    side = table.numbers("tap_side", 0)
    shift = table.numbers("phase_shift", 0, "deg")
    circuits = np.ones(len(table))
    if any(table.texts("type")):
        position = table.numbers("tap_position", 0)
        parallel = table.numbers("num_parallel", 1)
        for row, kind in folder.types_of(table, "transformer_types").items():
            circuits[row] = parallel[row]
            mva[row] = kind["s_nom"]
            series[row] = complex(kind["vscr"], _other_leg(kind["vsc"], kind["vscr"])) / 100
            iron = kind["pfe"] / (1000 * mva[row])
            shunt[row] = complex(iron, -_other_leg(kind["i0"] / 100, iron))
            ratio[row] = 1 + (position[row] - kind["tap_neutral"]) * kind["tap_step"] / 100
            side[row] = kind["tap_side"]
            shift[row] = kind["phase_shift"]
    table.refuse(mva <= 0, "a transformer needs its s_nom, or a type")
    mva *= circuits
    ratio[ratio == 0] = 1
    # The π section that equals a T section, and then a tap on the far side moved to the near one.
    t_to_pi = np.where(np.array(table.texts("model")) == "pi", 1, 1 + series * shunt / 4)
    referral = np.where(side == 1, ratio**2, 1)
    branches = _branches(table)
    for row, branch in enumerate(branches):
        branch.impedance = complex(series[row] * t_to_pi[row] * referral[row] / mva[row])
        branch.charging = complex(shunt[row] / t_to_pi[row] / referral[row] * mva[row])
        branch.tap = cmath.rect(ratio[row] / referral[row], math.radians(shift[row]))
        branch.rating = mva[row]
    return branches


def _other_leg(hypotenuse: float, leg: float) -> float:
    return math.sqrt(max(hypotenuse**2 - leg**2, 0))


def _branches(table: Components) -> list[Branch]:
    rating = table.numbers("s_nom", 0, "MVA")
    ends = zip(table.texts("bus0"), table.texts("bus1"), table.active().tolist(), strict=True)
    return [
        Branch(start, end, table.place(row), rating=rating[row] or math.inf, closed=active)
        for row, (start, end, active) in enumerate(ends)
    ]


def _at_buses(table: Components, buses: dict[str, Bus]) -> list[tuple[int, Bus]]:
    """Each active row, and its bus."""
    names = table.texts("bus")
    table.refuse(np.array([name not in buses for name in names], bool), "its bus is not in buses.csv")
    active = table.active()
    return [(row, buses[name]) for row, name in enumerate(names) if active[row] and name in buses]


def _add_injections(folder: Folder, buses: dict[str, Bus]) -> None:
    for name, sign in _INJECTORS.items():
        table = folder.components(name)
        power = table.numbers("p_set", 0, "MW") + 1j * table.numbers("q_set", 0, "Mvar")
        injection = power * table.numbers("sign", sign)
        if name == "generators":
            _note_idle(folder, table, power)
        for row, bus in _at_buses(table, buses):
            if name == "loads":
                bus.load -= injection[row]
            else:
                bus.generation += injection[row]
    table = folder.components("shunt_impedances")
    siemens = table.numbers("g", 0, "S") + 1j * table.numbers("b", 0, "S")
    for row, bus in _at_buses(table, buses):
        bus.shunt += siemens[row] * bus.base_kv**2


def _note_idle(folder: Folder, table: Components, power: Complexes) -> None:
    rows = zip(table.names, table.texts("control"), table.numbers("p_nom", 0, "MW"), power, strict=True)
    if idle := [name for name, control, rated, now in rows if control != "Slack" and rated and not now.real]:
        folder.notes.append(
            f"The generators {listing(idle)} have a p_nom but no p_set, so they give nothing."
        )


def _set_controls(folder: Folder, builder: GridBuilder, buses: dict[str, Bus]) -> None:
    """As in PyPSA, each connected part has one slack: failing a marked one, its first generator or bus."""
    generators = folder.components("generators")
    controls = [control.lower() for control in generators.texts("control")]
    sites = [(controls[row], str(bus.id)) for row, bus in _at_buses(generators, buses)]
    for control, name in sites:
        if control in ("pv", "slack"):
            buses[name].kind = PV
    marked = [name for control, name in sites if control == "slack"]
    of_buses = zip(builder.buses, folder.components("buses").texts("control"), strict=True)
    marked += [str(bus.id) for bus, control in of_buses if control.lower() == "slack"]
    preferred = list(dict.fromkeys([*marked, *(name for _, name in sites), *buses]))
    rank = {name: at for at, name in enumerate(preferred)}
    joining = [each for each in builder.branches if each.closed and each.start in buses and each.end in buses]
    parts = components(buses, joining)
    largest = max(parts, key=len, default=None)
    guessed = []
    for part in parts:
        slack = min(part, key=rank.__getitem__)
        if slack in marked or part is largest:  # any other part is an island, which the builder reports
            buses[slack].kind = SLACK
            guessed += [slack] * (slack not in marked)
    if guessed:
        builder.notes.append(
            f"No generator has the control Slack, so bus {listing(guessed)} is the slack, as in PyPSA."
        )
    for bus in builder.buses:
        if bus.kind == PQ:
            bus.setpoint = 1
        else:
            bus.q_min = -math.inf
            bus.q_max = math.inf
