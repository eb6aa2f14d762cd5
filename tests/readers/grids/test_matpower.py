import math
import random
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat

from voltswarm import InputError, load_grid, power_flow
from voltswarm.grid.feeder import is_radial
from voltswarm.grid.model import PQ, PV, SLACK
from voltswarm.readers.grids import builder, mat_file
from voltswarm.readers.grids.formats import case_names
from voltswarm.readers.grids.matlab.statements import evaluate

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0   0   0 0 1 1 0 11 1 1.1 0.9;
    2 1 1   0.5 0 0 1 1 0 11 1 1.1 0.9;
    7 1 2   1   0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 10 -10 1.02 100 1 10 0;
];
mpc.branch = [
    1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360;
    2 7 0.03 0.04 0 0 0 0 0 0 1 -360 360;
];
"""
LAST_LINE = CASE.count("\n") + 1


@pytest.fixture
def read(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "small.m").write_bytes(text.encode(encoding))
        return load_grid(tmp_path / "small.m")

    return load


def value_of(code):
    return evaluate(code, "test", {})[0].variables["x"].tolist()


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [1 -2, 1 - 2, 1-2, 1- 2]", [[1, -2, -1, -1, -1]]),
        ("x = [150 - 50 2; 3 4 + 1; 5 -6]", [[100, 2], [3, 5], [5, -6]]),
        ("x = repmat([1 2], 2, 1) + ones(2); x = x + ones(size(x))", [[3, 4], [3, 4]]),
        ("x = [1 2; 3 4] * [5; 6]", [[17], [39]]),
        ("x = ones(2, 1) * [2 0 30]", [[2, 0, 30], [2, 0, 30]]),
        ("x = [1 2; 3 4] * diag([10 100]) + eye(2)", [[11, 200], [30, 401]]),
        (
            "x = [[1 1; 0 1]^3, [1 1; 0 1]^-1, inv([2 0; 0 4])]",
            [[1, 3, 1, -1, 0.5, 0], [0, 1, 0, 1, 0, 0.25]],
        ),
        (r"x = [[1 1; 0 2] \ [3; 4]; ([1 5] / [1 1; 0 2])'; 2 \ 8; [2; 4] .\ 8]'", [[1, 2, 1, 2, 4, 4, 2]]),
        (
            "x = [kron([1 2], [1; 10]) reshape(1:4, [], 2) diag([1 2; 3 4])]",
            [[1, 2, 1, 3, 1], [10, 20, 2, 4, 4]],
        ),
        ("x = [-2^2 2^-1 2^3^2 1/2*4]", [[-4, 0.5, 64, 2]]),
        ("a = 3; x = [a (2) a(1) -a]", [[3, 2, 3, -3]]),
        ("x = [1 2 ... more\n 3; 4 5 6 % ] ignored\n]'", [[1, 4], [2, 5], [3, 6]]),
        ("x = [1d3 .5 5. 1./4 135/sqrt(9)]", [[1000, 0.5, 5, 0.25, 45]]),
        ("a = [1 2; 3 4]; x = [a(end, :) a(2) a(:)']", [[3, 4, 3, 1, 3, 2, 4]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = 9; x(end+1, :) = 7; x(1, :) = []", [[3, 9], [7, 7]]),
        (
            "x = 0; for k = 1:2:5\n if k == 1, x = x+1; elseif k < 4 x = x+10; else x = x+100; end\nend",
            [[111]],
        ),
        ("x = 1;\n%{\nx = 2;\n%{\n%}\nx = 3;\n%}\nnames = {'a % b'; 'it''s }'}; disp('x = 4')", [[1]]),
        (
            "clear all; close all; x = [max([1 5 2]) min([1 5], 2) isempty([])]; y = 1; clear y",
            [[5, 1, 2, 1]],
        ),
        ("x = 1; if 0\n x = unknown(2);\nend\nreturn\nx = 3", [[1]]),
    ],
)
def test_matlab_semantics(code, expected):
    assert value_of(code) == expected


def test_random_arithmetic_agrees_with_python():
    rng = random.Random(2)

    def expression(depth):
        if not depth:
            return f"{rng.choice(['', '-'])}{rng.uniform(1, 9):.3f}"
        joined = rng.choice("+-*/").join([expression(depth - 1), expression(rng.randrange(depth))])
        return rng.choice(["{}", "({})", "({})^2"]).format(joined)

    for text in (expression(3) for _ in range(200)):
        assert value_of(f"x = [{text}]")[0][0] == pytest.approx(eval(text.replace("^", "**")), rel=1e-12)


def test_conversions_after_the_tables_are_applied():
    feeder = load_grid("case33bw")
    assert feeder.load.sum() * feeder.base_mva == pytest.approx(3.715 + 2.3j)
    assert feeder.impedance[0] == pytest.approx((0.0922 + 0.047j) / (12.66**2 / 10))
    total = load_grid("case141").load.sum()
    assert total.real / abs(total) == pytest.approx(0.85)
    assert load_grid("case533mt_hi").base_kv[0] == pytest.approx(135 / math.sqrt(3))
    assert load_grid("case16am").size == 15


def test_every_packaged_case_loads_or_is_refused_by_name():
    refused = {}
    for name in case_names():
        try:
            assert load_grid(name).slack.size
        except InputError as error:
            refused[name] = str(error)
    assert len(case_names()) > 70
    assert set(refused) == {"case_RTS_GMLC", "case_SyntheticUSA"}
    assert all("the DC line from bus" in message for message in refused.values())


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(3, 1);",
        "system('touch ran');",
        "eval('mpc.baseMVA = 1')",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus = mpc.bus * mpc.bus;",
        "while 1, end",
        "x = zeros(1e6, 1e6);",
        "x = 1:Inf;",
        "x = ones(4000, 4000); for k = 1:1e6, y = x; end",
        "mpc.baseMVA = 'ten' * 2;",
        "[a, b] = deal(1, 2);",
        "x = [1 2",
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(read, statement):
    with pytest.raises(InputError, match=f"small.m, line {LAST_LINE}: cannot read"):
        read(CASE + statement)


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace("\n", "\r\n"),
        CASE.replace(";\n    ", "\n    "),
        CASE.replace("0.01 0.02", "1e-2, 2/100,"),
        CASE.replace("mpc", "grid") + "end\n",
        CASE.replace("function mpc = small", "% Müller's script"),
        CASE.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", ""),
        CASE.replace("2   1  ", "4   2  ")
        + "define_constants;\nmpc.bus(3, PD:QD) = mpc.bus(end, [PD QD]) / 2;",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_variants_equal_the_clean_file(read, text, encoding):
    grid = read(text, encoding)
    assert grid.bus_ids == (1, 2, 7)
    assert grid.load.tolist() == [0, 0.1 + 0.05j, 0.2 + 0.1j]
    assert grid.impedance.tolist() == [0.01 + 0.02j, 0.03 + 0.04j]


def test_generators_follow_matpower(read):
    grid = read(
        CASE
        + """mpc.bus(2:3, 2) = 2;
        mpc.gen(2:4, :) = [2 1 0 3 -3 1.01 100 1 9 0; 2 2 0 4 -1 1.01 100 1 9 0
                           7 5 0 1 -1 1.05 100 0 9 0];"""
    )
    assert grid.kind.tolist() == [SLACK, PV, PQ]
    assert grid.setpoint.tolist() == [1.02, 1.01, 1]
    assert grid.generation == pytest.approx([0, 0.3, 0])
    assert (grid.q_min[1], grid.q_max[1]) == pytest.approx((-0.4, 0.7))


def test_an_isolated_bus_is_left_out_with_a_note(read):
    grid = read(CASE + "mpc.bus(3, 2) = 4;")
    assert (grid.bus_ids, len(grid.impedance)) == ((1, 2), 1)
    assert "7" in grid.notes[0]


def test_all_problems_come_at_once(read):
    broken = CASE.replace("1 3 0 ", "1 1 0 ").replace("2 7 0.03", "2 8 0.03").replace("0.01 0.02", "NaN 0.02")
    with pytest.raises(InputError) as caught:
        read(broken.replace("];\nmpc.gen", "    2 1 0 0 0 0 1 1 0 11000 1 1.1 0.9\n];\nmpc.gen"))
    for problem in [
        "line 8 (mpc.bus row 4): duplicate bus id 2",
        "line 15 (mpc.branch row 2): the branch ends at unknown bus 8",
        "line 14 (mpc.branch row 1): the impedance is not a finite number",
        "implausible nominal voltage of 11000 kV",
        "no slack bus",
        "bus 7 is an island",
    ]:
        assert problem in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a MATPOWER case"),
        ("function chgtab = outages\nchgtab = [];", "table of changes"),
        (CASE.replace("2   1  ", "2  "), "line 7: .* 12 values, but others have 13"),
        (CASE + "mpc.baseMVA = 0;", "baseMVA must be one positive number"),
        (CASE + "mpc.bus(:, 13) = [];", "12 columns"),
        (CASE + "mpc.bus(:, 3:4) = 1000 * mpc.bus(:, 3:4);", "implausible units"),
        (CASE + "mpc.gen(1, 6) = 11;", "implausible voltage setpoint"),
        (CASE + "mpc.dcline = [2 7 1];", "DC line from bus 2 to bus 7"),
        (CASE + "mpc.bus3p = [1 1];", "mpc.bus3p: three-phase"),
        (CASE + "mpc.branch(2, [3 4 9]) = [0 0 1.05];", "transformer without impedance"),
    ],
)
def test_faults_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_merged_link_is_the_limit_of_a_short_one(read):
    merged, short = (read(CASE + f"mpc.branch(2, 3:5) = [0 {reactance} 0.1];") for reactance in (0, 1e-7))
    assert (merged.bus_ids, merged.merged, merged.index(7)) == ((1, 2), {"7": 2}, 1)
    assert power_flow(merged).voltage[1] == pytest.approx(power_flow(short).voltage[2], abs=1e-7)


def test_parallel_lines_make_a_radial_grid(read):
    grid = read(CASE + "mpc.branch(2, 6) = 5; mpc.branch(3, :) = [7 2 0.06 0.08 0 5 0 0 0 0 1 0 0];")
    assert is_radial(grid)
    assert grid.impedance[1] == pytest.approx((0.03 + 0.04j) * 2 / 3)
    assert grid.rating[1] == pytest.approx(0.75)


def test_damaged_files_never_crash(read):
    rng, outcomes = random.Random(3), set()
    pieces = [*"[](){};:,'=-^.%\n", "NaN", "Inf", "1e308", "0", "end", ""]
    for _ in range(500):
        at = rng.randrange(len(CASE))
        try:
            outcomes.add(type(read(CASE[:at] + rng.choice(pieces) + CASE[at + rng.randrange(3) :])).__name__)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"Grid", "refused"}


@pytest.mark.parametrize("name", ["mpc", "results", None])
def test_mat_files_equal_the_m_file(read, tmp_path, name):
    variables = evaluate(CASE, "test", {})[0].variables
    fields = {field: variables[f"mpc.{field}"] for field in ("baseMVA", "bus", "gen", "branch")} | {
        "version": "2"
    }
    savemat(tmp_path / "case.MAT", {name: fields} if name else fields, appendmat=False, do_compression=True)
    grid = load_grid(tmp_path / "case.MAT")
    np.testing.assert_array_equal(power_flow(grid).voltage, power_flow(read(CASE)).voltage)


def test_bad_mat_files(tmp_path, monkeypatch):
    path = tmp_path / "case.mat"
    savemat(path, {"x": np.zeros((500, 500))}, do_compression=True)
    whole = path.read_bytes()
    for content, cause in [
        (whole, "no mpc.baseMVA"),
        (whole[:150], "not a readable"),
        (b"MATLAB 7.3", "-v7"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            load_grid(path)
    path.write_bytes(whole)
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more"):
        load_grid(path)


def test_too_many_buses(monkeypatch):
    monkeypatch.setattr(builder, "MAX_BUSES", 30)
    with pytest.raises(InputError, match="33 buses; the limit is 30"):
        load_grid("case33bw")


def test_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case9").mkdir()
    grid = load_grid("case9")
    assert (grid.size, load_grid("CASE33BW.m").size, load_grid("synthetic:40:2").size) == (9, 33, 40)
    assert load_grid(grid) is grid
    for case, cause in [
        ("case33wb", "did you mean 'case33"),
        ("data/grid.m", "no such file"),
        ("synthetic:many", "synthetic:BUSES"),
        ("", "neither a file"),
        (33, "not int"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_grid(case)


def test_a_case_loads_without_the_heavy_packages():
    heavy = "{'matpower', 'pandas', 'pandapower', 'openpyxl', 'numba'}"
    code = f"import sys, voltswarm; voltswarm.load_grid('case9'); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_cost_table_that_cannot_be_worked_out_is_passed_over_unless_it_is_used(read):
    costs = "mpc.gencost = polyfit(1:3, [2 4 8], 2);\nmpc.gencost(:, 2) = 0;\n"
    assert read(CASE + costs).load.tolist() == read(CASE).load.tolist()
    with pytest.raises(InputError, match=f"line {LAST_LINE + 2}.*passed over"):
        read(CASE + costs + "mpc.bus(2, 3) = mpc.gencost(1);")


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("x = [1 2] * [3 4]", "sizes"),
        ("x = [1 2] / [1 1; 1 1]", "singular"),
        ("x = ones(2000) * ones(2000)", "larger matrices"),
        ("x = ones(9000, 1) * ones(1, 9000)", "beyond the limit"),
    ],
)
def test_a_matrix_product_that_cannot_be_had_is_refused(code, cause):
    with pytest.raises(InputError, match=cause):
        value_of(code)
