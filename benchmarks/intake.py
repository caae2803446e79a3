"""The daemon under load, beside bare subscribers on the same Mosquitto. Takes a few minutes.

python -m benchmarks.intake

Every message is one simulated load reading at QoS 1. Assets have 1,000 particles of a Paris crack
under a measured load. The broker and the publisher share the cores with whatever is measured.
"""

import argparse
import json
import math
import random
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

import psutil

from tests.support.brokers import Client, Mosquitto, wait_for
from tests.support.daemons import BRACKET, DaemonProcess

ESTIMATES = "twin_estimates_total"
BACKLOG = 20_000
"""The publisher keeps this many messages ahead, so that the subscriber is never idle."""


class Firehose:
    """Writes PUBLISH packets straight to a socket: a client library would cost a core."""

    def __init__(self, port, assets):
        self.sent = 0
        self.assets = assets
        self._loads = [random.Random(n).gauss(80, 8) for n in range(997)]
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        self._expect(4)

    @property
    def clock(self):
        return self.sent // self.assets + 1

    def body(self, _asset):
        return b'{"cycles":%d,"stress":%.2f}' % (self.clock, self._loads[self.sent % 997])

    def send(self, count):
        packets = []
        for _ in range(count):
            topic = b"sensors/A%d" % (self.sent % self.assets)
            body = self.body(self.sent % self.assets)
            head = struct.pack("!BBH", 0x32, len(topic) + len(body) + 4, len(topic))
            packets += [head, topic, struct.pack("!H", self.sent % 65535 + 1), body]
            self.sent += 1
        self._socket.sendall(b"".join(packets))
        self._expect(4 * count)

    def flood(self, seconds, received, pid):
        """Give the messages a second that a subscriber took, and its CPU microseconds for each."""
        start, began, before = received(), time.monotonic(), self.sent
        process = psutil.Process(pid)
        used = cpu_seconds(process)
        while time.monotonic() - began < seconds:
            for _ in range(int(BACKLOG - (self.sent - before) + (received() - start)) // 500):
                self.send(500)
            time.sleep(0.25)
        taken = received() - start
        result = taken / (time.monotonic() - began), 1e6 * (cpu_seconds(process) - used) / taken
        while received() - start < self.sent - before:
            time.sleep(0.25)
        return result

    def pace(self, seconds, rate):
        start, began = self.sent, time.monotonic()
        while (elapsed := time.monotonic() - began) < seconds:
            self.send(min(int(rate * elapsed) - self.sent + start, 500))
            time.sleep(0.01)

    def _expect(self, size):
        while size:
            size -= len(self._socket.recv(size))


def cpu_seconds(*some):
    return sum(sum(process.cpu_times()[:2]) for process in some)


def bare_rate(client, folder, seconds):
    with Mosquitto(folder) as broker:
        command = [sys.executable, "-m", "benchmarks.bare_subscriber"]
        command += [client, str(broker.port), folder]
        with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as bare:

            def received():
                bare.stdin.write("\n")
                return int(bare.stdout.readline())

            return Firehose(broker.port, 1000).flood(seconds, received, bare.pid)


@contextmanager
def fleet(folder, assets):
    """Start a daemon, and create its assets."""
    (folder := folder / str(assets)).mkdir()
    (model := folder / "bracket.toml").write_text(BRACKET)
    with (
        Mosquitto(folder) as broker,
        DaemonProcess(folder, model, "--particles", 1000, broker=broker.url) as daemon,
    ):
        hose = Firehose(broker.port, assets)
        for _ in range(assets // 500):
            hose.send(500)
        wait_for(lambda: count(daemon) == assets and daemon.metric(ESTIMATES))
        yield broker, daemon, hose


def count(daemon):
    return daemon.metric("twin_messages_total")


def settle(daemon):
    """Give the seconds until every estimate holds every reading."""
    began = time.monotonic()
    while daemon.metric("twin_assets_behind"):
        time.sleep(0.5)
    return time.monotonic() - began


def processes(daemon):
    return [psutil.Process(daemon.process.pid), *daemon.children()]


def megabytes(daemon):
    return sum(each.memory_info().rss for each in processes(daemon)) / 1e6


def saturate(daemon, hose, seconds):
    return hose.flood(seconds, lambda: count(daemon), daemon.process.pid)


def inspect_under_load(broker, daemon, hose, seconds, rate):
    """Give the delays from inspections to their estimates, and the times of scrapes."""
    waiting, delays, scrapes = {}, [], []

    def hear(_, __, message):
        estimate = json.loads(message.payload)
        sent, clock = waiting.get(estimate["asset"], (None, math.inf))
        if estimate["clock"] >= clock:
            delays.append(time.monotonic() - sent)
            del waiting[estimate["asset"]]

    with Client(broker.port, topic="twin/+/rul") as client:
        client.paho.on_message = hear
        (loading := threading.Thread(target=hose.pace, args=(seconds, rate))).start()
        for number in range(1000):
            time.sleep(0.1)
            if not loading.is_alive():
                break
            # The inspection is ahead of the loads, so that only its own estimate has its clock.
            clock = hose.clock + 100.5
            waiting[f"A{number}"] = time.monotonic(), clock
            inspection = {"cycles": clock, "crack_length": random.gauss(1, 0.1)}
            client.paho.publish(f"sensors/A{number}", json.dumps(inspection), 1)
            if number % 10 == 0:
                began = time.monotonic()
                daemon.get("/metrics")
                scrapes.append(time.monotonic() - began)
        wait_for(lambda: not waiting, "the last inspections")
        loading.join()
    return delays, scrapes


def restart_seconds(daemon):
    daemon.stop()
    began = time.monotonic()
    daemon.start()
    return time.monotonic() - began


def report(name, text):
    print(f"{name:46}{text}", flush=True)


def measure_fleet(folder, seconds, bare):
    with fleet(folder, 1000) as (broker, daemon, hose):
        young = restart_seconds(daemon)
        wait_for(lambda: (daemon.metric(ESTIMATES) or 0) > 20, "the workers to warm up")
        rate, cost = saturate(daemon, hose, seconds)
        report(
            "twin, 1,000 assets", f"{rate:,.0f} msg/s, {rate / bare:.0%}; {cost:.0f} us CPU each"
        )
        made, used = daemon.metric(ESTIMATES), cpu_seconds(*daemon.children())
        report("  then every estimate is complete after", f"{settle(daemon):.0f} s")
        each = (cpu_seconds(*daemon.children()) - used) / (daemon.metric(ESTIMATES) - made)
        report("  workers' CPU an estimate, checks included", f"{1000 * each:.0f} ms")
        delays, scrapes = inspect_under_load(broker, daemon, hose, seconds, rate / 2)
        p99 = quantiles(delays, n=100, method="inclusive")[-1]
        report(
            f"inspection to RUL at {rate / 2:,.0f} msg/s",
            f"median {median(delays):.2f} s, p99 {p99:.2f} s, of {len(delays)}",
        )
        report("/metrics meanwhile", f"median {median(scrapes):.3f} s, most {max(scrapes):.3f} s")
        for _ in range(3):
            saturate(daemon, hose, seconds / 3)
            report(
                f"memory of all processes, {hose.sent:,} readings", f"{megabytes(daemon):.0f} MB"
            )
        report("restart, 1,000 readings", f"{young:.1f} s")
        report(f"restart, {hose.sent:,} readings", f"{restart_seconds(daemon):.1f} s")
    return cost


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=15, help="the length of each load")
    seconds = parser.parse_args().seconds
    with TemporaryDirectory() as scratch:
        for client in ("paho", "gmqtt", "twin"):
            bare, cost = bare_rate(client, folder := Path(scratch), seconds / 2)
            report(
                f"bare subscriber, {client}'s client", f"{bare:,.0f} msg/s; {cost:.0f} us CPU each"
            )
        cost = measure_fleet(folder, seconds, bare)
        with fleet(folder, 10_000) as (_, daemon, hose):
            rate, large = saturate(daemon, hose, seconds)
        report(
            "twin, 10,000 assets",
            f"{rate:,.0f} msg/s; {large:.0f} us CPU, {large / cost:.2f} times",
        )


if __name__ == "__main__":
    main()
