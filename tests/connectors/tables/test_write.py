import pytest

from connectors.errors import InputError
from connectors.tables import read_table, write_csv
from connectors.values import NOTHING


def test_csv_is_not_written_under_the_name_of_a_workbook(tmp_path):
    with pytest.raises(InputError, match="written as CSV"):
        write_csv(tmp_path / "history.XLSX", ["asset"], [["A1"]])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "start"), [("t.tsv", "asset\tx"), ("t.jsonl", '{"asset": ')])
def test_a_table_has_the_format_of_its_name_and_reads_back(tmp_path, name, start):
    rows = [["=A", 0.1, 1.0], ["Ü", NOTHING, 2.0], ["C", None, 3.0]]
    write_csv(path := tmp_path / name, ["asset", "x", "cycles"], rows)
    assert path.read_text("utf-8").startswith(start)
    table = read_table(path)
    assert (table.texts("asset"), table.values("x")) == (["=A", "Ü", "C"], [0.1, NOTHING, None])
