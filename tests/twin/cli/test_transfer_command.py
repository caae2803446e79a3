import json

import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from tests.support.brokers import Client
from tests.support.daemons import DaemonProcess
from twin import Twin, load_model
from twin.cli import build

ROWS = [(10_000, 0.95), (20_000, 1.0), (30_000, 1.05), (40_000, 1.12)]


def run(*arguments):
    arguments = ["transfer", "alloy", "--particles", 500, "--json", *arguments]
    result = CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False)
    return json.loads(result.stdout)


@pytest.fixture
def table(tmp_path):
    rows = [f"{asset},{cycles},{length}" for asset in ("A1", "B2") for cycles, length in ROWS]
    (tmp_path / "cracks.csv").write_text("\n".join(["asset,cycles,crack_length", *rows]))
    return tmp_path / "cracks.csv"


def test_a_new_asset_is_surer_the_more_relevant_the_old_one(table, tmp_path):
    def width(model):
        rul = Twin(load_model(model), particles=1000).estimate()["rul"]
        return rul["p95"] - rul["p05"]

    for relevance in (1, 0.1):
        run(table, "--asset", "A1", "--relevance", relevance, "-o", tmp_path / f"{relevance}.toml")
    assert width(tmp_path / "1.toml") < width(tmp_path / "0.1.toml") < width("alloy")


def test_a_running_daemons_store_gives_what_a_table_does(table, tmp_path):
    with DaemonProcess(tmp_path, "alloy") as daemon, Client(daemon.mqtt_port) as client:
        client.send("sensors/A1", [{"cycles": c, "crack_length": length} for c, length in ROWS])
        client.estimate("A1", readings=len(ROWS))
        stored = run("--state", daemon.state, "-o", tmp_path / "stored.toml")
    assert stored == run(table, "--asset", "A1", "-o", tmp_path / "table.toml")


def test_a_table_of_several_assets_needs_one_to_be_named(table, tmp_path):
    with pytest.raises(InputError, match="Name one with --asset"):
        run(table, "-o", tmp_path / "new.toml")
