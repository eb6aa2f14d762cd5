"""One 11 kV feeder of three buses, as books print it and as engineers type it."""

import numpy as np
import openpyxl
import pytest

from voltswarm import InputError, load_grid, power_flow
from voltswarm.grid.model import PQ, PV, SLACK

LOWEST = 0.880010  # pandapower's voltage at bus 3
HEAD = "from,to,R [ohm],X [ohm],P [kW],Q [kvar]\n"
ROWS = "1,2,1.0,0.8,2000,900\n2,3,1.5,1.0,3000,1500\n"
KV = "# base voltage = 11 kV\n"
BUSES = "bus,type,voltage [kV],P [kW],Q [kvar]\n1,{},11,0,0\n2,{},11,2000,900\n3,{},11,3000,1500\n"
PLAIN_BUSES = BUSES.format("slack", "", "")
LINES = "from,to,R [ohm],X [ohm]\n1,2,1.0,0.8\n2,3,1.5,1.0\n"
PER_UNIT = "from,to,R (p.u),X (p.u)\n1,2,0.826446,0.661157\n2,3,1.239669,0.826446\n"  # on 100 MVA


@pytest.fixture
def read(tmp_path):
    def load(**files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return load_grid(tmp_path / f"{next(iter(files))}.csv")

    return load


def assert_right(grid):
    assert abs(power_flow(grid).voltage[grid.index(3)]) == pytest.approx(LOWEST, abs=1e-6)
    assert grid.load.sum() * grid.base_mva == pytest.approx(5 + 2.4j)
    assert [grid.bus_ids[bus] for bus in grid.slack] == [1]


ONE_TABLE = {
    "voltage in a column": HEAD.strip() + ",voltage [kV]\n" + ROWS.replace("\n", ",11\n"),
    "voltage given once": HEAD.strip() + ",kV\n" + ROWS.replace("\n", ",11\n", 1),
    "voltage in a title": "Table 3: data of the 11kV test feeder\n\n" + HEAD + ROWS,
    "voltage in two cells": "Base kV,11\nBase MVA,100\n" + HEAD + ROWS,
    "voltage in a footnote": HEAD + ROWS + "\nSubstation voltage = 11 kV, base 100 MVA\n",
    "a decimal comma in the title": "Feeder 7, 11,0 kV\n" + HEAD + ROWS,
    "a version in the title": "Feeder 3 v2, 11 kV\n" + HEAD + ROWS,
    "voltage in volts": "# Vbase = 11,000 V\n" + HEAD + ROWS,
    "a base beside a title": "Feeder of the 33/11 kV substation\nkV base: 11\n" + HEAD + ROWS,
    "semicolons": "Netz 11,0 kV\n" + (HEAD + ROWS).replace(",", ";").replace(".", ","),
    "spaces": KV + (HEAD + ROWS).replace(" ", "").replace(",", "   "),
    "sending and receiving": KV + "Branch No.,Sending end,Receiving end,R (Ω),X (Ω),PL (kW),QL (kVAr)\n"
    "1,1,2,1.0,0.8,2000,900\n2,2,3,1.5,1.0,3000,1500\n",
    "long names": KV + "Sending Bus,Receiving Bus,Resistance (ohms),Reactance (ohms),"
    "Real power load at receiving end (kW),Reactive load at receiving bus (kVAR)\n" + ROWS,
    "two header rows": KV + "Line,,Impedance,,Load at receiving end,\n" + HEAD + ROWS,
    "a row of units": KV + "Send,Recv,R,X,P,Q\n,,ohm,ohm,kW,kvar\n" + ROWS,
    "units twice": KV + HEAD + "-,-,Ω,Ω,kW,kVAr\n" + ROWS,
    "units in words": "11 kV feeder. R and X in ohms, loads in kW and kvar\nfrom,to,R,X,P,Q\n" + ROWS,
    "units in a legend": KV + "from,to,R,X,P,Q\n" + ROWS + "\nR, X: ohm\nP: load (kW)\nQ: load (kvar)\n",
    "both ends in a cell": KV
    + HEAD.replace("from,to", "Line")
    + ROWS.replace("1,2,", "1-2,").replace("2,3,", "2-3,"),
    "a column for the load's bus": KV + "from,to,R [ohm],X [ohm],load bus,P [kW],Q [kvar]\n"
    "1,2,1.0,0.8,3,3000,1500\n2,3,1.5,1.0,2,2000,900\n",
    "parents": KV + "bus,parent,r_ohm,x_ohm,p_kw,q_kvar\n1,,,,0,0\n2,1,1,0.8,2000,900\n3,2,1.5,1,3000,1500\n",
    "lengths": KV
    + "from,to,type,km,R [ohm/km],X [ohm/km],MW,Mvar\n1,2,Dog,2,0.5,0.4,2,0.9\n2,3,Fox,1,1.5,1,3,1.5\n",
    "all in per unit": "Sbase = 100 MVA\nfrom,to,r_pu,x_pu,p_pu,q_pu\n"
    "1,2,0.826446,0.661157,0.02,0.009\n2,3,1.239669,0.826446,0.03,0.015\n",
    "rows in any order": KV + HEAD + "".join(reversed(ROWS.splitlines(keepends=True))),
    "a tie line": KV + HEAD + ROWS + "1,3,2,2,,\n",
    "a total": KV + HEAD + ROWS + "Total,,,,5000,2400\n",
}


@pytest.mark.parametrize("name", ONE_TABLE)
def test_one_table(read, name):
    assert_right(read(feeder=ONE_TABLE[name]))


@pytest.mark.parametrize("name", ["ieee33bus", "lines", "branch_data", "load_flow"])
def test_one_table_under_any_name(read, tmp_path, name):
    assert_right(read(**{name: KV + HEAD + ROWS}))
    assert_right(load_grid(tmp_path))


def test_the_table_of_baran_and_wu_equals_its_case(read):
    case = load_grid("case33bw")
    rows = []
    for start, end, z, closed in zip(
        case.branch_from, case.branch_to, case.impedance, case.closed, strict=True
    ):
        ohms = z * 12.66**2 / case.base_mva
        kva = 1000 * case.base_mva * case.load[end] * closed
        rows.append(f"{start + 1},{end + 1},{ohms.real},{ohms.imag},{kva.real},{kva.imag}\n")
    grid = read(feeder="Base: 12.66 kV, 10 MVA\n" + HEAD + "".join(rows))
    np.testing.assert_allclose(power_flow(grid).voltage, power_flow(case).voltage, atol=1e-10)
    assert any("21-8, 9-15, 12-22, 18-33, 25-29 have no load" in note for note in grid.notes)


def test_a_tie_is_closed_if_a_column_says_so(read):
    grid = read(feeder=KV + HEAD.strip() + ",closed\n" + ROWS + "1,3,2,2,,,yes\n")
    assert grid.closed.all()


def test_an_empty_reactive_load_gets_a_note(read):
    grid = read(feeder=KV + HEAD + ROWS.replace(",900", ","))
    assert "feeder.csv: an empty Q was taken as 0, at buses 2." in grid.notes


def test_the_substation_may_have_a_row_with_its_setpoint(read):
    grid = read(feeder=KV + HEAD.strip() + ",V [pu]\n,1,,,,,0.97\n" + ROWS)
    assert grid.setpoint.tolist() == [0.97, 1, 1]


def test_loads_in_kva_with_a_power_factor(read):
    grid = read(feeder="11 kV, power factor of the loads 0.8\nfrom,to,R [ohm],X [ohm],kVA\n1,2,1,1,500\n")
    assert grid.load[1] == pytest.approx(0.4 + 0.3j)


SEVERAL_TABLES = {
    "base in a comment": {"buses": PLAIN_BUSES, "lines": "# base power = 100 MVA\n" + PER_UNIT},
    "base above the buses": {"buses": "baseMVA,100\n" + PLAIN_BUSES, "lines": PER_UNIT},
    "base in kVA": {"buses": PLAIN_BUSES, "lines": "On a 100,000 kVA base\n" + PER_UNIT},
    "base in the header": {"buses": PLAIN_BUSES, "lines": PER_UNIT.replace("p.u", "pu on 100 MVA")},
    "base in a column": {
        "buses": PLAIN_BUSES,
        "lines": "from,to,R [%],X [%],base MVA\n1,2,8.26446,6.61157,10\n2,3,12.39669,8.26446,\n",
    },
    "a table of loads": {
        "lines": KV + LINES,
        "loads": "bus,P [kW],Q [kvar]\n2,2000,900\n3,1000,500\n3,2000,1000\n",
    },
    "buses and loads": {
        "buses": "bus,type,kV\n1,slack,11\n2,,11\n3,,11\n",
        "lines": LINES,
        "loads": "name,bus,P [kW],Q [kvar]\nmill,2,2000,900\ntown,3,3000,1500\n",
    },
    "no type column": {"buses": KV + "bus,kW,kvar\n1,0,0\n2,2000,900\n3,3000,1500\n", "lines": LINES},
    "a stated slack": {
        "buses": "# slack = 1\n" + BUSES.format("", "", ""),
        "lines": LINES.replace("1,2,", "2,1,"),
    },
    "conductors": {
        "buses": PLAIN_BUSES,
        "lines": "from,to,conductor,length [m]\n1,2,Dog,2000\n2,3,fox,1000\n",
        "conductors": "name,R [ohm/km],X [ohm/km],ampacity [A]\nFox,1.5,1,150\nDog,0.5,0.4,300\n",
    },
    "a cable grid": {"buses_cable": PLAIN_BUSES, "lines_cable": LINES},
    "bus0 and bus1": {"buses": PLAIN_BUSES, "lines": LINES.replace("from,to", "bus0,bus1")},
    "bus A and bus B": {"buses": PLAIN_BUSES, "lines": LINES.replace("from,to", "Bus A,Bus B")},
}


@pytest.mark.parametrize("name", SEVERAL_TABLES)
def test_several_tables(read, tmp_path, name):
    assert_right(read(**SEVERAL_TABLES[name]))
    assert_right(load_grid(tmp_path))


def test_charging_in_per_unit_whole_or_halved(read):
    for column, value in (("B [pu]", 0.02), ("B/2 [pu]", 0.01)):
        lines = f"# base 100 MVA\nfrom,to,R [pu],X [pu],{column}\n1,2,0.1,0.1,{value}\n2,3,0.1,0.1,0\n"
        assert read(buses=PLAIN_BUSES, lines=lines).charging[0] == pytest.approx(2j)


def test_a_workbook_may_state_its_base_on_a_cover(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Base voltage (kV)", 11])
    sheet = book.create_sheet("Feeder")
    for line in (HEAD + ROWS).splitlines():
        sheet.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "feeder.xlsx")
    assert_right(load_grid(tmp_path / "feeder.xlsx"))


@pytest.mark.parametrize("codes", ["311", "300", "133", "100", "122", "011", "022"])
def test_type_codes(read, codes):
    grid = read(buses=BUSES.format(*codes), lines=LINES)
    assert_right(grid)
    assert any(f"{codes[0]} = slack" in note for note in grid.notes) == (codes[0] != "3")


@pytest.mark.parametrize("codes", ["321", "123", "120", "021", "012", "132"])
def test_type_codes_with_a_generator(read, codes):
    buses = "bus,bus code,kV,V [pu],Pg [kW],P [kW],Q [kvar]\n"
    buses += "1,{},11,1,0,0,0\n2,{},11,1,500,20,9\n3,{},11,1,0,30,15\n"
    grid = read(buses=buses.format(*codes), lines=LINES)
    assert grid.kind.tolist() == [SLACK, PV, PQ]


@pytest.mark.parametrize("legend", ["# type codes: 7 = slack, 8 = PQ\n", "Types: swing-7, load-8\n"])
def test_stated_type_codes(read, legend):
    assert_right(read(buses=legend + BUSES.format(7, 8, 8), lines=LINES))


def test_loads_marked_as_substations_get_a_note(read):
    grid = read(buses=BUSES.format("", "slack", "slack"), lines=LINES)
    assert "100% of the load is at slack buses (2, 3)" in grid.notes[-1]


@pytest.mark.parametrize(
    ("files", "setting"),
    [
        ({"feeder": HEAD + ROWS}, "# base voltage = 11 kV"),
        ({"feeder": "The 33/11 kV feeder\n" + HEAD + ROWS}, "any of 11 kV, 33 kV; state one"),
        ({"feeder": KV + "from,to,R,X,P,Q\n" + ROWS}, r"write it like 'P \[kW\]'"),
        ({"feeder": KV + HEAD + ROWS + "4,3,1,1,0,0\n"}, "# slack = 1"),
        ({"feeder": KV + HEAD + ROWS + "1,3,1,1,50,10\n"}, "bus 3 already has a load"),
        ({"feeder": KV + "from,to,R [ohm],X [ohm],kVA\n1,2,1,1,500\n"}, "# power factor = 0.9"),
        ({"buses": PLAIN_BUSES, "lines": "Fed by a 5 MVA transformer\n" + PER_UNIT}, "# base power"),
        ({"buses": BUSES.format(3, 3, 3), "lines": LINES}, "# type codes"),
        ({"buses": BUSES.format(4, 5, 5), "lines": LINES}, "# type codes"),
        ({"lines": KV + LINES, "loads": "bus,kW,kvar\n9,1,1\n"}, "the load is at unknown bus 9"),
        ({"buses": PLAIN_BUSES, "lines": KV + HEAD + ROWS}, "is not understood"),
    ],
)
def test_an_ambiguous_file_names_what_decides(read, files, setting):
    with pytest.raises(InputError, match=setting):
        read(**files)
