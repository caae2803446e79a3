"""A real Mosquitto with the shipped configuration. Only its paths and address are changed."""

import json
import os
import subprocess
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest

from tests.support.brokers import accepts, free_port, wait_for
from tests.support.daemons import DaemonProcess
from tests.support.programs import in_background, installed, output_of


class Broker:
    def __init__(self, deploy, secrets, folder):
        self.port, self._secrets, self._file = free_port(), secrets, folder / "mosquitto.conf"
        self._program = installed("mosquitto")
        text = (deploy / "mosquitto/mosquitto.conf").read_text()
        text = text.replace("/mosquitto/data", str(folder))
        text = text.replace("/mosquitto/config", str(deploy / "mosquitto"))
        text = text.replace("listener 1883", f"listener {self.port} 127.0.0.1")
        self._file.write_text(text + ("user root\n" if os.geteuid() == 0 else ""))
        output_of("sh", deploy / "mosquitto/passwords.sh", secrets, folder / "passwords")

    @contextmanager
    def running(self):
        with in_background(self._program, "-c", self._file, stderr=subprocess.DEVNULL):
            wait_for(lambda: accepts(self.port), "mosquitto to listen")
            yield self

    @contextmanager
    def user(self, name, password=None):
        """Connect, and keep the broker's verdicts and messages as the client's attributes."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.verdicts, client.heard = [], {}
        client.on_connect = client.on_publish = lambda *args: client.verdicts.append(str(args[3]))
        client.on_message = lambda _, __, each: client.heard.update({each.topic: each.payload})
        if name:
            client.username_pw_set(name, password or (self._secrets / f"mqtt-{name}").read_text())
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            wait_for(lambda: client.verdicts, "the broker to answer")
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


@pytest.fixture
def broker(deploy, secrets, tmp_path):
    return Broker(deploy, secrets, tmp_path)


@pytest.mark.parametrize(("name", "password"), [(None, None), ("twin", "wrong")])
def test_nobody_gets_in_without_their_password(broker, name, password):
    with broker.running(), broker.user(name, password) as client:
        assert client.verdicts[0] == "Not authorized"


@pytest.mark.parametrize(
    ("name", "topic"),
    [("gateway", "twin/A1/rul"), ("viewer", "twin/A1/alert"), ("viewer", "sensors/A1")],
)
def test_nobody_publishes_in_anothers_place(broker, name, topic):
    with broker.running(), broker.user(name) as client:
        client.publish(topic, "{}", qos=1)
        wait_for(lambda: len(client.verdicts) > 1, "the broker to answer")
        assert client.verdicts == ["Success", "Not authorized"]


def test_a_long_queue_outlasts_the_daemon_and_a_restart(broker, deploy, secrets, tmp_path):
    config = (deploy / "config/twin.toml").read_text().replace("/run/secrets", str(secrets))
    (tmp_path / "twin.toml").write_text(config + "[work]\nworkers = 1\nautonomy = 0\n")
    options = ("--config", tmp_path / "twin.toml", "--particles", 100)
    daemon = DaemonProcess(tmp_path, *options, broker=f"mqtt://127.0.0.1:{broker.port}")
    with broker.running():
        assert daemon.start().stop() == 0
        with broker.user("gateway") as gateway:
            for cycles in range(1, 1501):  # Half again as many as a broker keeps by default.
                sent = gateway.publish("sensors/A1", json.dumps({"cycles": cycles}), qos=1)
            sent.wait_for_publish(120)
    with broker.running(), daemon, broker.user("viewer") as viewer:
        viewer.subscribe("twin/#", qos=1)
        wait_for(lambda: json.loads(viewer.heard.get("twin/A1/rul", "{}")).get("clock") == 1500)
        token = ("anyone", (secrets / "http-token").read_text())
        assert "twin_messages_total 1500.0" in daemon.get("/metrics", auth=token).text
