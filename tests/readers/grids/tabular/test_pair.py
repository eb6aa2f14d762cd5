import math
import random

import numpy as np
import openpyxl
import pytest

from voltswarm import InputError, load_grid, power_flow
from voltswarm.grid.model import PQ, PV, SLACK

BUSES = "bus,type,voltage [kV],P [kW],Q [kvar]\nSüd,slack,10,0,0\n2,,10,400,150.5\n3,,10,1250.5,300\n"
LINES = "from,to,R [ohm],X [ohm]\nSüd,2,0.5,0.4\n2,3,1.5,0.8\n"


@pytest.fixture
def read(tmp_path):
    def load(buses=BUSES, lines=LINES):
        (tmp_path / "buses.csv").write_text(buses, encoding="utf-8")
        (tmp_path / "lines.csv").write_text(lines, encoding="utf-8")
        return load_grid(tmp_path)

    return load


def with_columns(table, *rows):
    return "".join(f"{line},{extra}\n" for line, extra in zip(table.splitlines(), rows, strict=True))


def assert_clean(grid):
    assert (grid.bus_ids, grid.kind.tolist(), grid.dc) == (("Süd", 2, 3), [SLACK, PQ, PQ], False)
    assert grid.load * grid.base_mva == pytest.approx([0, 0.4 + 0.1505j, 1.2505 + 0.3j])
    assert grid.impedance * 100 / grid.base_mva == pytest.approx([0.5 + 0.4j, 1.5 + 0.8j])


def test_case33bw_as_tables_equals_the_case(read):
    case = load_grid("case33bw")
    kw, ohms = 1000 * case.base_mva, 12.66**2 / case.base_mva
    buses = [
        f"{at + 1},{case.kind[at]},12.66,{load.real * kw},{load.imag * kw}"
        for at, load in enumerate(case.load)
    ]
    lines = [
        f"{start + 1},{end + 1},{z.real * ohms},{z.imag * ohms},{closed}"
        for start, end, z, closed in zip(
            case.branch_from, case.branch_to, case.impedance, case.closed, strict=True
        )
    ]
    grid = read(
        "\n".join([BUSES.split("\n")[0], *buses]), "\n".join(["from,to,r_ohm,x_ohm,in_service", *lines])
    )
    np.testing.assert_allclose(power_flow(grid).voltage, power_flow(case).voltage, atol=1e-10)


@pytest.mark.parametrize(
    "buses",
    [
        BUSES.replace(",", ";").replace(".", ","),
        "Our feeder\n\n" + BUSES + "Total,,,1650.5,450.5\n",
        "Node ID,slack,vn_kv,p_mw,q_mvar\nSüd,TRUE,10,,\n2,no,,0.4,0.1505\n3.0,0,,1.2505,0.3\n",
        "name,Type,kV,kW,kVAr,x,y\nSüd,REF,10,0,0,1,1\n2,PQ,10,400,150.5,1,2\n3,pq,10,1250.5,300,1,3\n",
        "Bus,Type,Base voltage,Load,Load\n,,V,kW,kvar\nSüd,3,10000,-,-\n2,1,,400,150.5\n3,1,,1250.5,300\n",
    ],
)
def test_bus_table_variants(read, buses):
    assert_clean(read(buses=buses))


@pytest.mark.parametrize(
    "lines",
    [
        "From Bus,To Bus,Resistance (Ω),Reactance (mΩ)\nSüd,2,0.5,400\n2,3,1.5,800\n",
        "id,from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km\n1,Süd,2,2,0.25,0.2\n2,2,3,0.5,3,1.6\n",
        "from,to,length [m],R [Ohm/km],X [Ohm/km],parallel\nSüd,2,2000,0.5,0.4,2\n2,3,500,3,1.6,\n",
    ],
)
def test_line_table_variants(read, lines):
    assert_clean(read(lines=lines))


def test_either_file_finds_its_partner(tmp_path):
    (tmp_path / "33bus_Nodes.CSV").write_text(BUSES, encoding="utf-16")
    (tmp_path / "33bus_branches.csv").write_text(LINES, encoding="cp1252")
    (tmp_path / "load.csv").write_text("time,bus,P [kW]\n00:00,2,1\n")
    for case in ("33bus_Nodes.CSV", "33bus_branches.csv", "."):
        assert_clean(load_grid(tmp_path / case))
    (tmp_path / "33bus_branches.csv").unlink()
    with pytest.raises(InputError, match="there is no line table"):
        load_grid(tmp_path / "33bus_Nodes.CSV")


@pytest.mark.parametrize("names", [("Buses", "Lines"), ("Tabelle1", "Tabelle2")])
def test_workbook(tmp_path, names):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    for name, text in zip(names, (BUSES, LINES), strict=True):
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "feeder.xlsx")
    assert_clean(load_grid(tmp_path / "feeder.xlsx"))

    loads = book.create_sheet("Loads")
    for row in (["bus", "P [kW]"], [2, 50]):
        loads.append(row)
    book.save(tmp_path / "feeder.xlsx")
    with pytest.raises(InputError, match="sheet 'Loads' would be left out"):
        load_grid(tmp_path / "feeder.xlsx")


def test_a_third_table_of_elements_is_not_dropped_but_a_profile_may_lie_there(read, tmp_path):
    (tmp_path / "load.csv").write_text("time,bus,P [kW]\n00:00,2,1\n")
    assert_clean(read())
    (tmp_path / "transformers.csv").write_text("hv_bus,lv_bus,uk [%]\n2,3,4\n")
    with pytest.raises(InputError, match=r"transformers\.csv would be left out"):
        read()


def test_a_dc_grid_with_two_sources_has_its_closed_form(read):
    grid = read(
        "bus,type,voltage [V],P [W]\na,source,48,\nb,,48,500\nc,source,48,\n",
        "from,to,R [ohm],rating [A]\na,b,0.2,10\nb,c,0.3,\n",
    )
    assert grid.dc
    assert 48 * power_flow(grid).voltage[1] == pytest.approx(24 + math.sqrt(24**2 - 0.12 * 500))
    assert grid.rating * grid.base_mva * 1e6 == pytest.approx([480, math.inf])


def test_optional_columns(read):
    grid = read(
        "bus,type,kV,P [kW],power factor,generation [kW],capacitor [kvar],setpoint [kV],Qmax [kvar]\n"
        "1,slack,20,,,,,20.4,\n2,PV,20,,,500,,20,300\n3,,0.4,80,0.8,,30,,\n",
        "from,to,R [ohm],X [ohm],C [nF],frequency [Hz],rating [kVA],uk [%],ukr [%],tap,open\n"
        "1,2,2,4,500,50,,,,,\n2,3,,,,,250,5,3,0.975,no\n1,2,1,1,,,,,,,yes\n",
    )
    assert grid.kind.tolist() == [SLACK, PV, PQ]
    assert grid.setpoint[:2] == pytest.approx([1.02, 1])
    assert (grid.load[2], grid.shunt[2], grid.generation[1]) == pytest.approx((0.08 + 0.06j, 0.03j, 0.5))
    assert (grid.q_min[1], grid.q_max[1]) == (-math.inf, 0.3)
    assert grid.impedance[:2] == pytest.approx([0.005 + 0.01j, 0.12 + 0.16j])
    assert grid.charging[0] == pytest.approx(2j * math.pi * 50 * 500e-9 * 400)
    assert (grid.tap[1], grid.closed.tolist()) == (0.975, [True, True, False])


def test_a_link_without_impedance_is_merged(read):
    grid = read(lines=LINES.replace("1.5,0.8", "0,0"))
    assert (grid.bus_ids, grid.index(3)) == (("Süd", 2), 1)
    assert grid.load[1] == pytest.approx(1.6505 + 0.4505j)


def test_all_problems_of_both_files_come_at_once(read):
    with pytest.raises(InputError) as caught:
        read(BUSES.replace("slack", "") + "2,,10,1,1\n4,,10,many,1\n", LINES + "3,9,1,1\n2,3,-1,\n")
    for problem in [
        "buses.csv line 5: duplicate bus id 2",
        "buses.csv line 6, column 'P [kW]': 'many'",
        "lines.csv line 4: the branch ends at unknown bus 9",
        "lines.csv line 5, column 'R [ohm]': it cannot be negative",
        "lines.csv line 5, column 'X [ohm]': there is no value",
        "no slack bus",
        "bus 4 is an island",
    ]:
        assert problem in str(caught.value)


@pytest.mark.parametrize(
    ("buses", "lines", "cause"),
    [
        (BUSES.replace("P [kW]", "P"), LINES, r"no unit in the header 'P'; write it like 'P \[kW\]'"),
        (BUSES.replace("400", "NaN"), LINES, "line 3, .* the power is unknown"),
        (BUSES.replace("kW", "MW"), LINES, "implausible units"),
        (BUSES.replace(",10,", ",10000,"), LINES, "implausible nominal voltage"),
        (BUSES.replace(",10,", ",400,"), LINES, "is that in volts"),
        (BUSES.replace("3,,10", "3,,0.4"), LINES, "joins two voltage levels"),
        (BUSES.replace("3,,", "3,PV,"), LINES, "needs a 'setpoint"),
        (BUSES.replace("3,,", "3,house,"), LINES, "'house' is not slack, PV or PQ"),
        (with_columns(BUSES, "heat pumps [kW]", 0, 1, 2), LINES, r"'heat pumps \[kW\]' is not understood"),
        (BUSES, LINES.replace("R [ohm]", "R [pu]"), "# base power = 100 MVA"),
        (BUSES, LINES.replace("R [ohm]", "R [kW]"), "the unit 'kW' does not fit"),
        (BUSES, LINES.replace("[ohm]", "[ohm/km]"), "needs a 'length"),
        (BUSES, "from,to,R [ohm]\nSüd,2,1\n2,3,1\n", r"no column 'X \[ohm\]'"),
        (BUSES, LINES.replace("from", "whence"), "no column 'from'"),
        (BUSES, with_columns(LINES, "C [nF]", 1, 2), "frequency"),
        (BUSES, with_columns(LINES, "status", "closed", "open"), "bus 3 is an island"),
    ],
)
def test_faults_name_their_cause(read, buses, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(buses, lines)


def test_damaged_tables_never_crash(read):
    rng, outcomes = random.Random(4), set()
    pieces = [*',;"\n#-[]', "nan", "1e308", "1e-320", "0", ""]
    for _ in range(400):
        texts = [BUSES, LINES]
        which = rng.randrange(2)
        at = rng.randrange(len(texts[which]))
        texts[which] = texts[which][:at] + rng.choice(pieces) + texts[which][at + rng.randrange(4) :]
        try:
            outcomes.add(type(read(*texts)).__name__)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"Grid", "refused"}


def test_dc_sources_hold_the_voltages_written_for_them(read):
    buses = "bus,type,voltage [V],P [W]\nA,slack,380,0\nB,,380,5000\nC,slack,{},0\n"
    lines = "from,to,R [ohm]\nA,B,0.4\nB,C,0.6\n"
    grid = read(buses.format(375), lines)
    volts = 1000 * grid.base_kv * power_flow(grid).voltage.real
    assert volts == pytest.approx([380, 189 + math.sqrt(189**2 - 0.24 * 5000), 375])
    with pytest.raises(InputError, match="a DC grid has no converters"):
        read(buses.format(48), lines)
