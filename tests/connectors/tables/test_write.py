import pytest

from connectors.errors import InputError
from connectors.tables import write_csv


def test_csv_is_not_written_under_the_name_of_a_workbook(tmp_path):
    with pytest.raises(InputError, match="written as CSV"):
        write_csv(tmp_path / "history.XLSX", ["asset"], [["A1"]])
    assert not list(tmp_path.iterdir())
