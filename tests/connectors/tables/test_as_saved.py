"""Four real files, byte for byte as their authors saved them."""

from datetime import UTC, datetime

import pytest

from connectors.errors import InputError
from connectors.tables import TableOptions, read_table


@pytest.fixture
def read(shared_data):
    return lambda name, **given: read_table(shared_data / "as-saved" / name, TableOptions(**given))


def test_tabs_and_bracketed_units_need_no_option(read):
    table = read("tabs-and-bracket-units.csv")
    assert table.numbers("stress s", "GPa")[0] == pytest.approx(0.28439285)
    assert table.numbers("cycles n")[0] == 1_369_000


def test_day_first_dates_prove_their_own_order(read):
    table = read("day-first-dates.csv", columns={"timestamp": "1"})
    times = table.times("timestamp")
    assert times[0] == datetime(2004, 2, 12, 10, 32, tzinfo=UTC).timestamp()
    assert times == sorted(times)
    assert not table.is_numeric("target")


def test_a_file_without_a_header_is_refused_until_its_columns_are_named(read):
    with pytest.raises(InputError, match="--header"):
        read("semicolons-no-header.csv")
    header = ["h (h)", "m (min)", "s (s)", "tenths (ds)", "temperature"]
    table = read(
        "semicolons-no-header.csv", header=header, decimal=".", columns={"t (s)": "h+m+s+tenths"}
    )
    assert table.numbers("t")[0] == pytest.approx(9 * 3600 + 21 * 60 + 12.7)
    assert table.numbers("temperature")[0] == 65.325


def test_a_wide_file_is_refused_until_its_headers_and_cells_are_named(read):
    with pytest.raises(InputError, match="--wide"):
        read("wide-transposed.csv")
    table = read("wide-transposed.csv", wide=("crack (mm)", "cycles"), scales={"cycles": 100})
    assert len(table) == 68 * 9
    assert (table.numbers("crack")[8], table.numbers("cycles")[8]) == (49.8, 222_700)
    assert table.texts("asset")[8:10] == ["1", "2"]
