"""Slips of the hand that must cost nothing but one message."""

import io
import sys
from contextlib import chdir
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from tests.support.inbox import bracket
from twin.cli import build, main

APP = build()
FILES = {
    "model.toml": bracket().text,
    "twin.toml": 'models = [{ file = "model.toml" }]',
    "table.csv": "hours\n100\n200\n350\n",
    "state/twin.db": "the journal",
}


@pytest.fixture(autouse=True)
def among_a_users_files(tmp_path):
    with chdir(tmp_path):
        Path("state").mkdir()
        for name, text in FILES.items():
            Path(name).write_text(text)
        yield
        assert {name: Path(name).read_text() for name in FILES} == FILES


def twin(line):
    return CliRunner().invoke(APP, line.split(), catch_exceptions=False).stdout


@pytest.mark.parametrize(
    "line",
    [
        "life table.csv --life hours -o table.csv",
        "transfer model.toml table.csv -o ./table.csv",
        "simulate model.toml --history model.toml",
        "backtest model.toml table.csv -o model.toml",
        "fit model.toml state -o state/twin.db",
        "export --state state -o state/twin.db",
    ],
)
def test_no_command_writes_over_what_it_reads(line):
    with pytest.raises(InputError, match="reads that file"):
        twin(line)


def test_a_web_page_is_not_written_under_another_formats_name():
    with pytest.raises(InputError, match=r"with \.html"):
        twin("backtest model.toml table.csv --report report.pdf")


@pytest.mark.parametrize(
    ("line", "mend"),
    [("run twin.toml", "--config twin.toml"), ("run --config model.toml", "without --config")],
)
def test_a_model_and_a_configuration_are_told_apart(line, mend):
    with pytest.raises(InputError, match=mend):
        twin(line)


def test_a_configuration_is_checked_with_its_models():
    assert '{"bracket": ["*"]}' in twin("check twin.toml --json")
    Path("other.toml").write_text('models = [{ file = "modle.toml" }]')
    with pytest.raises(InputError, match="modle"):
        twin("check other.toml")


def test_a_distribution_may_keep_its_capital():
    assert "Weibull fit" in twin("life table.csv --life hours --distribution Weibull")


def test_a_name_that_the_terminal_cannot_show_is_escaped(monkeypatch):
    Path("other.toml").write_text('models = [{ file = "model.toml", assets = ["Ü"] }]', "utf-8")
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    monkeypatch.setattr(sys, "argv", ["twin", "check", "other.toml"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert rb"\xdc" in terminal.buffer.getvalue()
