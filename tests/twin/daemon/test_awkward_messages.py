"""Messages that have broken other consumers, through a real broker and daemon."""

import json

import pytest

from tests.support.brokers import Client, wait_for
from tests.support.daemons import DaemonProcess
from tests.support.inbox import bracket
from tests.support.sparkplug import birth, metric, payload

CONFIG = """
particles = 100
work = { refresh = 0.2, autonomy = 0 }
models = [{ file = "timed.toml", assets = ["T*"] }, { file = "bracket.toml" }]
sources = [
    { topic = "sensors/{asset}" },
    { topic = "sensors/{asset}/{signal}" },
    { topic = "thingsboard/{asset}", format = "thingsboard" },
    { topic = "telegraf/json", format = "telegraf", asset = "{tags.host}" },
    { topic = "telegraf/line", format = "line", asset = "{tags.host}" },
    { topic = "kepware", format = "kepware" },
    { format = "sparkplug" },
]
"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "bracket.toml").write_text(bracket().text)
    (folder / "timed.toml").write_text(bracket("hours", "h").text.replace('"bracket"', '"timed"'))
    (folder / "twin.toml").write_text(CONFIG)
    with DaemonProcess(folder, "--config", folder / "twin.toml") as daemon:
        yield daemon


@pytest.fixture(scope="module")
def client(daemon):
    with Client(daemon.mqtt_port) as client:
        yield client


def test_spellings_gaps_and_unknown_keys_leave_one_reading(client, daemon):
    client.send(
        "sensors/A1",
        b'{"cycles": 10, "stress": nan, "crack_length": 1.1}',
        {"cycles": "10", "Crack_Length": "1.1", "relay/0": 1},
        {"cycles": 20, "crack_length": 1.0},
    )
    assert client.estimate("A1", readings=2)["clock"] == 20
    for outcome in ("missing", "unknown", "duplicate"):
        assert daemon.metric(f'twin_readings_total{{outcome="{outcome}"}}') >= 1


@pytest.mark.parametrize(
    ("value", "cause"), [({"value": 3, "unit": "kg"}, '"kg" to "mm"'), (b"???", "not a number")]
)
def test_a_rejection_is_published_with_its_cause(client, value, cause):
    client.send("sensors/A2/crack_length", value)
    wait_for(
        lambda: any(cause in json.loads(x)["cause"] for x in client.heard["twin/rejected"]), cause
    )


def test_timestamps_drive_a_time_clock_in_any_spelling_and_order(client):
    stamps = [1760000000, 1760000000000, 1760000000000000000, "2025-10-09T10:53:20+02:00"]
    stamps += ["2099-01-01", 1760000000 - 7200]
    client.send("sensors/T1", *({"timestamp": each, "crack_length": 1} for each in stamps))
    estimate = client.estimate("T1", readings=2)
    assert estimate["clock"] == 2
    assert "2099-01-01 00:00 UTC is held aside" in str(estimate["health"])


def test_a_wild_count_is_held_and_a_restarted_one_counts_on(client):
    counts = [0, 1000, 2000, 3000, 1e15, 0, 1000, 2000]
    readings = [{"cycles": each, "crack_length": 1 + at / 100} for at, each in enumerate(counts)]
    client.send("sensors/A3", *readings)
    estimate = client.estimate("A3", readings=7)
    assert (estimate["clock"], estimate["health"]["status"]) == (5000, "warning")
    assert "restarted" in str(estimate["health"])


def test_every_gateway_reaches_one_asset(client):
    def values(cycles):
        return {"cycles": cycles, "crack_length": 1.0}

    client.send("thingsboard/G", {"ts": 1760000000000, "values": values(1)})
    client.send("telegraf/json", {"name": "rig", "tags": {"host": "G"}, "fields": values(2)})
    client.send("telegraf/line", b"rig,host=G cycles=3i,crack_length=1")
    tags = [{"id": f"c.G.{name}", "v": value, "q": True} for name, value in values(4).items()]
    client.send("kepware", {"values": [*tags, {"id": "c.G.stress", "v": 0, "q": False}]})
    assert client.estimate("G", readings=4)["clock"] == 4


def test_an_unknown_sparkplug_node_is_asked_for_its_birth_and_then_read(client, daemon):
    with Client(daemon.mqtt_port, "spBv1.0/plant/NCMD/edge") as node:
        node.send("spBv1.0/plant/NDATA/edge", payload(7, metric(1, alias=2)))
        assert b"Rebirth" in wait_for(lambda: node.last("spBv1.0/plant/NCMD/edge"), "a request")
        node.send("spBv1.0/plant/NBIRTH/edge", birth(0, cycles=10))
    assert client.estimate("edge", readings=2)["clock"] == 10
