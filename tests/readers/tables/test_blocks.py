import pytest

from voltswarm import InputError
from voltswarm.readers.tables.blocks import read_blocks
from voltswarm.readers.tables.table import read_table

ROWS = [f"{row};Süd {row % 7};{row},5" for row in range(900)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_blocks_add_up_to_the_whole_table(tmp_path, encoding, line_end):
    file = tmp_path / "long.csv"
    lines = ["An export", "", "time [s];bus;P [kW]", *ROWS, "Total;;1,5"]
    file.write_bytes(line_end.join(lines).encode(encoding))
    whole = read_table(file)
    blocks = list(read_blocks(file, block_bytes=4000))
    assert len(blocks) > 3 and {block.headers for block in blocks} == {whole.headers}
    assert [line for block in blocks for line in block.lines] == list(whole.lines)
    assert [text for block in blocks for text in block.texts(1)] == whole.texts(1)
    assert [value for block in blocks for value in block.numbers(2)] == [row + 0.5 for row in range(900)]


def test_a_fault_in_a_late_block_is_named_by_its_line(tmp_path):
    (tmp_path / "long.csv").write_text("\n".join(["time [s];bus;P [kW]", *ROWS, "900;a;1;2"]), "utf-8")
    with pytest.raises(InputError, match="line 902 has 4 cells"):
        list(read_blocks(tmp_path / "long.csv", block_bytes=4000))


def test_a_cut_off_parquet_file_is_refused(tmp_path):
    (tmp_path / "cut.parquet").write_bytes(b"PAR1" + bytes(40))
    with pytest.raises(InputError, match="not a readable Parquet file"):
        list(read_blocks(tmp_path / "cut.parquet"))
