"""A fleet whose sensors are each read once a second, on default settings. Takes five minutes.

python -m benchmarks.edge --assets 1000

Every message is one simulated reading of a crack at QoS 1, with its load if `--loads` is given.
Mosquitto and the publisher share the cores with the daemon. Delays are measured from outside, by
the clock of each published estimate.
"""

import argparse
import json
import random
import threading
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.intake import Firehose, count, cpu_seconds, megabytes, processes, report
from tests.support.brokers import Client, Mosquitto, wait_for
from tests.support.daemons import BRACKET, DaemonProcess

RATE = 1.455e-5
"""The growth of a typical crack of 1 mm in a cycle. An asset does one cycle a second."""
JUMP = 22.0
"""In mm: so near the limit that the alert must rise."""


class Fleet(Firehose):
    def __init__(self, port, assets, loads):
        super().__init__(port, assets)
        self.began, self.jumped, self.is_running = time.monotonic(), {}, True
        self._random, self._has_loads = random.Random(0), loads
        self._cracks = [self._random.lognormvariate(0, 0.1) for _ in range(assets)]
        self._speeds = [self._random.lognormvariate(0, 0.3) for _ in range(assets)]
        self.to_jump = set()

    def body(self, asset):
        stress = self._random.gauss(80, 8)
        growth = RATE * self._speeds[asset] * (stress / 80) ** 3 * self._cracks[asset] ** 1.5
        self._cracks[asset] += growth
        if asset in self.to_jump and f"A{asset}" not in self.jumped:
            self.jumped[f"A{asset}"], self._cracks[asset] = time.monotonic(), JUMP
        length = self._random.gauss(self._cracks[asset], 0.1)
        load = b',"stress":%.2f' % stress if self._has_loads else b""
        return b'{"cycles":%d,"crack_length":%.4f%s}' % (self.clock, length, load)

    def run(self):
        while self.is_running:
            due = int(self.assets * (time.monotonic() - self.began)) - self.sent
            self.send(min(due, 500))
            time.sleep(0.01)


class Listener:
    """Hears the clock of each asset's estimate, and the time of its first alert."""

    def __init__(self):
        self.clocks, self.alerted = {}, {}

    def __call__(self, _, __, message):
        heard = json.loads(message.payload)
        if message.topic.endswith("/rul"):
            self.clocks[heard["asset"]] = heard["clock"]
        elif message.topic.endswith("/alert"):
            self.alerted.setdefault(heard["asset"], time.monotonic())

    def behind(self, fleet):
        """Give the age of the oldest reading that no published estimate holds."""
        return fleet.clock - 1 - min(self.clocks.get(f"A{n}", 0) for n in range(fleet.assets))


def written(daemon):
    return sum(each.io_counters().write_bytes for each in processes(daemon))


def watch(daemon, fleet, listener, seconds):
    """Report one period."""
    sent, wrote, used = fleet.sent, written(daemon), cpu_seconds(*processes(daemon))
    counters = "twin_estimates_total", "twin_estimates_carried_total"
    before, began, lags, memory = [daemon.metric(n) for n in counters], time.monotonic(), [], []
    while time.monotonic() - began < seconds:
        time.sleep(1)
        lags.append(listener.behind(fleet))
        memory.append(megabytes(daemon))
    made, carried = (daemon.metric(n) - then for n, then in zip(counters, before, strict=True))
    cores = (cpu_seconds(*processes(daemon)) - used) / (time.monotonic() - began)
    report(
        f"to {time.monotonic() - fleet.began:.0f} s",
        f"at most {max(lags)} s behind, {max(memory):.0f} MB, {cores:.2f} cores; "
        f"{(written(daemon) - wrote) / (fleet.sent - sent):,.0f} B written a reading; "
        f"{made:,.0f} estimates, {carried:,.0f} carried",
    )


def time_alerts(fleet, listener, jumps):
    false = len(listener.alerted)
    for asset in random.Random(1).sample(range(fleet.assets), jumps):
        if f"A{asset}" not in listener.alerted:
            fleet.to_jump.add(asset)
        time.sleep(1)
    wait_for(lambda: len(fleet.jumped) == len(fleet.to_jump), "the last jump")
    wait_for(lambda: fleet.jumped.keys() <= listener.alerted.keys(), "the last alert")
    delays = [listener.alerted[name] - sent for name, sent in fleet.jumped.items()]
    report(
        "from a jump to its alert",
        f"median {median(delays):.2f} s, most {max(delays):.2f} s, of {len(delays)}; "
        f"{false} assets had an alert without one",
    )


def time_restart(daemon, fleet, listener):
    daemon.kill()
    began, clock = time.monotonic(), fleet.clock
    daemon.start()
    report("after a kill, ready in", f"{time.monotonic() - began:.1f} s")
    while min(listener.clocks.values()) < clock and time.monotonic() - began < 180:
        time.sleep(0.5)
    report("  every estimate is newer than the kill in", f"{time.monotonic() - began:.0f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--periods", type=int, default=4)
    parser.add_argument("--seconds", type=float, default=60, help="the length of each period")
    parser.add_argument("--loads", action="store_true")
    parser.add_argument("--no-faults", action="store_true", help="leave out the jumps and the kill")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        (model := (folder := Path(scratch)) / "bracket.toml").write_text(BRACKET)
        with (
            Mosquitto(folder) as broker,
            DaemonProcess(folder, model, broker=broker.url) as daemon,
            Client(broker.port, topic="twin/+/+") as client,
        ):
            client.paho.on_message = listener = Listener()
            fleet = Fleet(broker.port, options.assets, options.loads)
            threading.Thread(target=fleet.run, daemon=True).start()
            for _ in range(options.periods):
                watch(daemon, fleet, listener, options.seconds)
            report("in all", f"{written(daemon) / fleet.sent:,.0f} B written a reading")
            report("journalled", f"{count(daemon):,.0f} of {fleet.sent:,} sent")
            sizes = (f"{each.memory_info().rss / 1e6:.0f}" for each in processes(daemon))
            report("memory of each process", f"{', '.join(sizes)} MB")
            report("store", f"{daemon.metric('twin_store_bytes') / 1e6:.0f} MB")
            if not options.no_faults:
                time_alerts(fleet, listener, min(20, options.assets))
                time_restart(daemon, fleet, listener)
            fleet.is_running = False


if __name__ == "__main__":
    main()
