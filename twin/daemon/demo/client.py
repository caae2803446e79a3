"""`twin demo`: a daemon, and an ordinary MQTT client that feeds it and shows what comes back."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from tempfile import TemporaryDirectory

import orjson
from rich.console import Console, Group
from rich.live import Live

from connectors.mqtt import Link
from twin.daemon import logs
from twin.daemon.config import Log, load_config
from twin.daemon.demo import fleet as demo_fleet
from twin.daemon.demo.fleet import SIMULATED
from twin.daemon.demo.table import Line, table
from twin.daemon.launch import running, stop_on_signals
from twin.daemon.service import Daemon
from twin.daemon.tasks import in_background, on_worker

ALL_SENT = "All sent (Ctrl-C stops)"
STREAM_SECONDS = 60.0
"""The time over which the readings are spread, unless the demo is to be shorter."""
GRACE_SECONDS = 120.0
"""The longest wait for the last estimates once the duration is over."""
WORKERS = 3
"""One more than usual, for drawing the simulated assets."""

ROUNDS = 13
"""A round is one inspection of each Alloy-A specimen, and a like share of the others' lives."""

MODELS: list[dict[str, object]] = [
    {"file": "alloy", "assets": ["alloy-*"], "particles": 2000},
    *(
        {"file": name, "assets": [f"sim-{name}"], "particles": 800, "simulated": True}
        for name in SIMULATED
    ),
]


async def run(
    duration: float | None, listen: str | None, http: str | None, seed: int, particles: int | None
) -> None:
    """Run for `duration` seconds or, without one, until Ctrl-C."""
    stop = stop_on_signals()
    logs.configure(Log(level="warning", format="text"))
    with TemporaryDirectory(prefix="twin-demo-") as state:
        options: dict[str, object] = {
            "models": [entry | {"particles": particles or entry["particles"]} for entry in MODELS],
            "seed": seed,
            "state": state,
            "mqtt.listen": listen,
            "http.listen": http,
            "work.workers": WORKERS,
            "work.autonomy": 1,
            "work.refresh": 0,
        }
        async with running(load_config(None, options)) as daemon:
            show = _Show(daemon)
            duties = [
                show.link.run(),
                show.listen(),
                show.simulate(),
                show.stream(0.75 * (duration or math.inf)),
            ]
            duties += [show.end_after(duration, stop)] if duration else []
            with show.live:
                async with in_background(duties):
                    await stop.wait()
                show.refresh("Stopped")


async def _until(deadline: float, is_waiting: Callable[[], bool]) -> None:
    while time.monotonic() < deadline and is_waiting():
        await asyncio.sleep(0.05)


class _Show:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._measured = [Line(specimen) for specimen in demo_fleet.measured()]
        self._simulated: list[Line] = []
        self._round = 0
        self._status = "Starting"
        self._console = Console(highlight=False)
        self.live = Live(console=self._console, auto_refresh=False)
        self.link = Link(
            replace(daemon.endpoint, client_id="twin-demo"),
            ["twin/+/rul"],
            status_topic="demo/status",
        )

    async def stream(self, seconds: float) -> None:
        """Send a round at a time and, while `seconds` last, wait for its estimates and checks."""
        deadline = time.monotonic() + seconds
        pace = min(seconds, STREAM_SECONDS) / ROUNDS
        config = self._daemon.config
        self._console.print(
            "Alloy-A: real fatigue cracks (Hudak et al., 1978), which fail at 1.60 in.\n"
            f"MQTT is on {config.mqtt.listen}, and the page at http://{config.http.listen}/\n"
        )
        while self._daemon.problems or self.link.problem:
            await asyncio.sleep(0.05)
        for number in range(ROUNDS):
            self._round = number
            self.refresh("Streaming")
            for line in (lines := self._simulated + self._measured):
                self._send(line, number, number + 1)
                await asyncio.sleep(min(pace / len(lines), deadline - time.monotonic()))
            await _until(deadline, lambda: any(line.is_awaited for line in self._measured))
            share = time.monotonic() + (deadline - time.monotonic()) / (ROUNDS - number)
            await _until(share, lambda: any(line.is_unchecked for line in self._measured))
            if not self._console.is_terminal and number % 3 == 2:
                self._console.print(self._view())
        self.refresh(ALL_SENT)

    async def simulate(self) -> None:
        """Let each simulated asset join, with its past, as soon as it has been drawn."""
        while not self._round:
            await asyncio.sleep(0.05)
        for name in SIMULATED:
            line = Line(await on_worker(self._daemon.pool, demo_fleet.simulated, name))
            self._simulated.append(line)
            self._send(line, 0, self._round + 1)

    async def listen(self) -> None:
        while True:
            messages = await self.link.receive(1000)
            self.link.acknowledge(messages)
            lines = {line.specimen.name: line for line in self._measured + self._simulated}
            for estimate in (orjson.loads(message.payload) for message in messages):
                if line := lines.get(estimate["asset"]):
                    line.hear(estimate)
            self.refresh(self._status)
            await asyncio.sleep(0.1)

    async def end_after(self, duration: float, stop: asyncio.Event) -> None:
        """Stop on time or, if that is too soon for this machine, when the last estimates are in."""
        await asyncio.sleep(duration)
        with suppress(TimeoutError):
            async with asyncio.timeout(GRACE_SECONDS):
                while (
                    self._status != ALL_SENT
                    or len(self._simulated) < len(SIMULATED)
                    or any(x.is_awaited or x.is_unchecked for x in self._measured + self._simulated)
                ):
                    await asyncio.sleep(0.1)
        stop.set()

    def refresh(self, status: str) -> None:
        self._status = status
        self.live.update(self._view(), refresh=True)

    def _view(self) -> Group:
        held = [verdict for line in self._measured for verdict in line.held.values()]
        return Group(
            f"{self._status}. Real lives inside the 90 % interval: {sum(held)} of {len(held)}.",
            table("Measured", "crack", self._measured),
            table("Simulated", "damage", self._simulated),
            "",
        )

    def _send(self, line: Line, first_round: int, end_round: int) -> None:
        messages = list(line.specimen.messages())
        size = math.ceil(len(messages) / ROUNDS)
        if due := messages[first_round * size : end_round * size]:
            line.sent = float(due[-1][line.specimen.model.clock.name])
            topic = f"sensors/{line.specimen.name}"
            self.link.publish(topic, orjson.dumps(due), key=(first_round, end_round))
