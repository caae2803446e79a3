import math

import pytest

from connectors.errors import InputError
from connectors.units import convert


@pytest.mark.parametrize(
    ("value", "given", "wanted", "expected"),
    [
        (1, "in²", "mm2", 645.16),
        (1, "Mpa", "kPa", 1000),
        (1, "mPa", "Pa", 0.001),
        (212, "°F", "C", 100),
        (20, "degC", "K", 293.15),
        (10, "mils", "mm", 0.254),
        (60, "rpm", "Hz", 1),
        (60, "rpm", "1/min", 60),
        (60, "rpm", "rad/s", 2 * math.pi),
        (1, "g", "m/s^2", 9.80665),
        (2, "kcycles", "cycle", 2000),
        (3, "Missions", "mission", 3),
        (90, "min", "Hours", 1.5),
    ],
)
def test_units_convert_as_engineers_mean_them(value, given, wanted, expected):
    assert convert(value, given, wanted) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [("kg", "mm"), ("ms", "m"), ("%", "cycle"), ("dBm", "W"), ("9**9**9", "m"), ("bananas", "m")],
)
def test_what_cannot_be_converted_names_both_units(given, wanted):
    with pytest.raises(InputError) as caught:
        convert(1, given, wanted)
    assert f'"{given}" to "{wanted}"' in str(caught.value)
