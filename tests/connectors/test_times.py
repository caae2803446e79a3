import pytest

from connectors.errors import InputError
from connectors.times import read_time


@pytest.mark.parametrize(
    "spelling",
    [
        1760000000,
        1760000000000.0,
        "1760000000000000",
        1760000000000000000,
        "1.76e9",
        "2025-10-09T10:53:20+02:00",
        "2025-10-09 08:53:20",
        "2025/10/9 8:53:20 UTC",
        "20251009085320",
        "09.10.2025 08:53:20",
        "9-Oct-25 8:53:20 AM",
        "October 9, 2025 08:53:20",
        "Thu, 09 Oct 2025 08:53:20 GMT",
    ],
)
def test_every_spelling_is_the_same_instant(spelling):
    assert read_time(spelling) == 1_760_000_000


def test_an_ambiguous_date_is_refused_until_its_order_is_given():
    with pytest.raises(InputError, match="day-first or month-first"):
        read_time("01/02/1970")
    assert read_time("01/02/1970", day_first=False) == 86_400


@pytest.mark.parametrize("wrong", ["soon", "31/02/2025", "10:30", -1, 1e30, True, [], "none"])
def test_what_is_no_time_is_refused(wrong):
    with pytest.raises(InputError, match="not a time"):
        read_time(wrong)
