import datetime
import io
import random
import zipfile

import numpy as np
import openpyxl
import pytest

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables import sheets
from voltswarm.readers.tables.table import read_table
from voltswarm.readers.tables.text import read_text

CLEAN = "bus,P [kW],Süd\n1,0.5,1200.5\n2,0.625,-3.25\n3,1.125,12\n"
SEMICOLONS = CLEAN.replace(",", ";")
HEAD, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


def workbook(path, **named_rows):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in named_rows.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def assert_clean(table):
    assert table.ids(table.column("BUS")) == [1, 2, 3]
    assert table.numbers(table.column("p")).tolist() == [0.5, 0.625, 1.125]
    assert table.unit(table.column("p")).lower() == "kw"
    assert table.numbers(table.column("süd")).tolist() == [1200.5, -3.25, 12]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_is_the_same_in_every_encoding(saved, encoding, line_end):
    assert read_text(saved(CLEAN.replace("\n", line_end), encoding)) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_wide_text_needs_its_mark_or_the_setting(saved, encoding):
    assert read_text(saved("\ufeff" + CLEAN, encoding)) == CLEAN
    assert read_text(saved(CLEAN, encoding), encoding=encoding) == CLEAN
    with pytest.raises(InputError, match="without a byte-order mark; save it as UTF-8"):
        read_text(saved(CLEAN, encoding))


def test_loose_accents_are_joined(saved):
    assert read_text(saved("Su\u0308d")) == "Süd"


def test_another_code_page_is_a_setting(saved):
    path = saved("bus,Łódź\n1,2\n", "cp1250")
    with pytest.raises(InputError, match="set encoding"):
        read_table(path, settings=True).column("Łódź")
    assert read_table(path, encoding="cp1250").column("łódź") == 1


def test_unreadable_files_are_explained(saved, tmp_path):
    path = saved(CLEAN)
    for target, options, cause in [
        (tmp_path / "tabel.csv", {}, "no such file; did you mean 'table.csv'"),
        (tmp_path, {}, "is a folder"),
        (path, {"limit": 10}, "larger than the limit"),
        (path, {"encoding": "klingon"}, "unknown encoding"),
        (path, {"encoding": "ascii"}, "not valid ascii"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(target, **options)


VARIANTS = {
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "quoted decimal commas": 'bus,P [kW],Süd\n1,"0,5","1200,5"\n2,"0,625","-3,25"\n3,"1,125",12\n',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   ").replace("P [kW]", "P[kW]"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Loads, as of May\n\n" + SEMICOLONS.replace(".", ","),
    "padded title": "Loads,,\n,,\n" + CLEAN,
    "export details": "Source,SCADA\nRows,3\n\n" + CLEAN,
    "comments": "# exported\n# " + CLEAN.replace("\n2", "\n# checked, twice\n2"),
    "blank rows": CLEAN.replace("\n", "\n \n") + ",,\n",
    "spaces and case": CLEAN.upper().replace(",", " , "),
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "units row": "bus,P,Süd\n,kW,-\n" + BODY,
    "units twice": HEAD + "\n-,KW,-\n" + BODY,
    "details with no blank line": "Rows,3\nVersion,2\n" + CLEAN,
    "legend": CLEAN + "\nP,active power\nSüd,a meter\n(c) Us, 2001-2024\n",
    "legend with no blank line": CLEAN + "P: power (kW)\nSüd: a meter, in the south, of ours, too\n",
    "total and legend": CLEAN + "Totals,2.25,1209.25\n\nNotes\nMeters:,3\n",
    "units in cells": "bus,P,Süd\n1,0.5 kW,1200.5\n2,0.625 kW,-3.25\n3,1.125kW,12\n",
    "group row": "Where,Values,\n" + CLEAN,
    "repeated header": CLEAN.replace("\n3", f"\n{HEAD}\n3"),
    "total": CLEAN + "Total,2.25,1209.25\n",
    "remark": CLEAN + "\nSource: our meters\n",
    "minus signs": CLEAN.replace("-", "−"),
    "brackets": CLEAN.replace("-3.25", "(3.25)"),
    "float ids": CLEAN.replace("\n2,", "\n2.0,"),
    "fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_equal_the_clean_file(saved, name):
    assert_clean(read_table(saved(VARIANTS[name])))


def test_random_numbers_survive_every_locale(saved):
    rng = random.Random(1)
    for _ in range(200):
        delimiter, mark, group = rng.choice([";,.", ";, ", ";.'", "\t,.", "\t.,", "|.,", ",. "])
        values = [
            [round(rng.uniform(-1, 1) * 10 ** rng.randint(0, 7), 2) for _ in range(3)] for _ in range(4)
        ]
        spelling = str.maketrans({",": rng.choice([group, ""]), ".": mark})
        rows = ["abc", *([f"{value:,.2f}".translate(spelling) for value in row] for row in values)]
        table = read_table(saved("\n".join(map(delimiter.join, rows))))
        assert np.transpose([table.numbers(column) for column in range(3)]).tolist() == values


def test_a_lone_column_may_have_decimal_commas(saved):
    assert read_table(saved("load\n0,5\n1\n0,75\n")).numbers(0).tolist() == [0.5, 1, 0.75]


@pytest.mark.parametrize(("decimal", "expected"), [(",", [1234, 950]), (".", [1.234, 950])])
def test_an_ambiguous_number_names_the_setting(saved, decimal, expected):
    path = saved("bus;p\n1;1.234\n2;950\n")
    with pytest.raises(InputError, match=r"line 2, column 'p': '1.234' .* set decimal"):
        read_table(path, settings=True).numbers(1)
    assert read_table(path, decimal=decimal).numbers(1).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("bus,p\n", "no rows of data"),
        ("1,0.5\n2,0.6\n", "has no header"),
        ("bus,p\n1,0,5\n2,1,5\n", "line 2 has 3 cells"),
        ('bus,p\n1,"0.5\n2,0.6\n', "line 2: a quotation mark"),
        ("bus,p\n1,about 5\n2,6\n3,7\n", "line 2, column 'p': 'about 5'"),
        ("bus,p\n1,inf\n2,1e999\n3,#DIV/0!\n", "3 problems"),
        ("bus,p\n1,5 kW\n2,6 MW\n", "line 3, column 'p \\[kW\\]': '6 MW'"),
        ("bus;p\n1;0,5\n2;0,6\n3;0.7\n", "line 4, .*decimal mark"),
        ("bus,p [kW]\n,MW\n1,5\n2,6\n", "has the unit 'MW' below it"),
        ("bus,p\n1,5\n2,6\nmain street,not read\n", "line 4, column 'p'"),
        ("bus,p,P\n1,2,3\n", "more than one column"),
        ("bus,pp\n1,2\n", "did you mean 'pp'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_faults_name_their_place_and_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        table = read_table(saved(text))
        table.numbers(table.column("p"))


def test_gaps_are_nan_or_faults(saved):
    table = read_table(saved("bus,p\n1,\n2,n/a\n3,4\n"))
    np.testing.assert_array_equal(table.numbers(1), [np.nan, np.nan, 4])
    with pytest.raises(InputError, match="line 2, column 'p': the cell is empty"):
        table.numbers(1, gaps=False)


def test_headers_are_optional_and_may_be_bus_numbers(saved):
    assert read_table(saved("1 2\n2 3\n"), header=False).ids(0) == [1, 2]
    assert read_table(saved("1,2\n2,3\n"), header=None).ids(0) == [1, 2]
    assert read_table(saved("from,to\n1,2\n2,3\n"), header=None).ids(0) == [1, 2]
    table = read_table(saved("case,18,33\nmin,1,2\nmax,3,4\n"))
    assert (table.headers, table.texts(0)) == (("case", "18", "33"), ["min", "max"])


def test_repeated_names_take_their_group(saved):
    table = read_table(saved("time,18,,33,\n,kW,kvar,kW,kvar\n00:00,1,2,3,4\n00:15,1,2,3,4\n"))
    assert table.headers == ("time", "18 kW", "18 kvar", "33 kW", "33 kvar")


def test_ids_stay_as_written(saved):
    table = read_table(saved("bus,p\n007,1\n1.10,1\n=1+1,1\n<script>,1\nNA,1\n#4,1\n"))
    assert table.ids(0) == ["007", "1.10", "=1+1", "<script>", "NA", "#4"]


def test_workbook_with_a_cover_and_a_title(tmp_path):
    rows = [["Loads"], [], [None, "bus", "P [kW]", "Süd"], [None, 1, 0.5, 1200.5], [None, 2, "0,625", -3.25]]
    assert_clean(
        read_table(workbook(tmp_path / "a.xlsx", cover=[["Hello"]], data=[*rows, [None, 3, 1.125, 12]]))
    )


def test_workbook_sheets_dates_and_formulas(tmp_path):
    rows = [
        ["t", "p"],
        [datetime.datetime(2024, 1, 2, 3, 4), 1],
        [datetime.datetime(2024, 1, 3), "=B2*2"],
        [None, 3],
    ]
    path = workbook(tmp_path / "a.xlsx", one=rows, two=rows)
    with pytest.raises(InputError, match='sheet = "one"'):
        read_table(path, settings=True)
    table = read_table(path, sheet="TWO")
    assert table.texts(0)[0] == "2024-01-02T03:04:00"
    with pytest.raises(InputError, match=r"sheet 'two': row 3, column 'p': the formula .* no saved result"):
        table.numbers(1)

    calculated = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(calculated, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(b"<v />", b"<v>2</v>").replace(b"<v></v>", b"<v>2</v>")
            )
    path.write_bytes(calculated.getvalue())
    assert read_table(path, sheet="two").numbers(1).tolist() == [1, 2, 3]


def test_size_limits(saved, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read_table(saved("p\n" + "1\n" * 2_100_000))
    monkeypatch.setattr(sheets, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(workbook(tmp_path / "a.xlsx", data=[["p"], [1]]))
