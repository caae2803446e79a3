import re
import sys

import pytest

from tests.support.programs import output_of
from twin.daemon.config import load_config


@pytest.fixture
def unit(deploy, tmp_path):
    """The shipped unit, with a program that exists here."""
    text = (deploy / "systemd/twin.service").read_text()
    path = tmp_path / "twin.service"
    path.write_text(text.replace("/opt/twin/bin/twin", f"{sys.executable} -m twin"))
    return path


def test_systemd_finds_no_fault_in_the_unit(unit):
    assert "twin.service" not in output_of("systemd-analyze", "verify", unit)


def test_systemd_rates_the_units_exposure_under_2_of_10(unit):
    report = output_of("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"exposure level for twin.service: ([\d.]+)", report)[1]) < 2


def test_the_journal_is_in_the_one_folder_that_the_unit_may_write_to(deploy, unit):
    folder = re.search(r"^StateDirectory=(.*)", unit.read_text(), re.M)[1]
    assert str(load_config(deploy / "systemd/twin.toml").state) == f"/var/lib/{folder}"
