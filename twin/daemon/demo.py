"""`twin demo`: a daemon, and an ordinary MQTT client that feeds it and shows what comes back."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from tempfile import TemporaryDirectory

import orjson
from rich.console import Console, Group
from rich.live import Live

from connectors.mqtt import Link
from twin.daemon import demo_fleet, logs
from twin.daemon.config import Log, load_config
from twin.daemon.demo_fleet import Specimen
from twin.daemon.demo_table import holds_truth, table
from twin.daemon.launch import running, stop_on_signals
from twin.daemon.service import Daemon
from twin.daemon.work import Json

STREAM_SECONDS = 60.0
GRACE_SECONDS = 60.0
ROUNDS = 13
"""A round is one inspection of each Alloy-A specimen, and a like share of the others' lives."""


async def run(duration: float | None, listen: str | None, http: str | None) -> None:
    """Run for `duration` seconds or, without one, until Ctrl-C."""
    logs.configure(Log(level="warning", format="text"))
    stop = stop_on_signals()
    specimens = demo_fleet.measured()
    names = dict.fromkeys(specimen.model.name for specimen in specimens)
    with TemporaryDirectory(prefix="twin-demo-") as state:
        models = [{"file": name, "assets": [f"{name}-*"]} for name in names]
        options = {"models": models, "state": state, "mqtt.listen": listen, "http.listen": http}
        async with running(load_config(None, options)) as daemon:
            show = _Show(daemon, specimens)
            pace = min(0.75 * (duration or math.inf), STREAM_SECONDS) / ROUNDS
            with show.live:
                async with asyncio.TaskGroup() as group:
                    duties = (show.link.run(), show.listen(), show.stream(pace))
                    tasks = [group.create_task(duty) for duty in duties]
                    if duration:
                        tasks.append(group.create_task(show.end_after(duration, stop)))
                    await stop.wait()
                    for task in tasks:
                        task.cancel()
                show.refresh()


class _Show:
    def __init__(self, daemon: Daemon, specimens: Sequence[Specimen]) -> None:
        self._daemon = daemon
        self._specimens = {specimen.name: specimen for specimen in specimens}
        self._estimates: dict[str, Json] = {}
        self._verdicts: dict[tuple[str, float], bool] = {}
        self._subscribed = asyncio.Event()
        self._footer = "Streaming"
        self._console = Console(highlight=False)
        self.live = Live(console=self._console, auto_refresh=False)
        self.link = Link(
            replace(daemon.endpoint, client_id="twin-demo"),
            ["twin/+/rul"],
            status_topic="demo/status",
            on_session=self._on_session,
        )

    async def stream(self, pace: float) -> None:
        config = self._daemon.config
        self._console.print(
            "Alloy-A: real fatigue cracks (Hudak et al., 1978), which fail at 1.60 in.\n"
            f"MQTT on {config.mqtt.listen}; the page is at http://{config.http.listen}/"
        )
        await self._subscribed.wait()
        while self._daemon.problems:
            await asyncio.sleep(0.05)
        lots = {name: _lots(specimen) for name, specimen in self._specimens.items()}
        for number in range(ROUNDS):
            for name, rounds in lots.items():
                if number < len(rounds):
                    self.link.publish(f"sensors/{name}", orjson.dumps(rounds[number]), key=number)
                await asyncio.sleep(pace / len(lots))
            if not self._console.is_terminal and number % 3 == 2:
                self._console.print(self._view(), "")
        self._footer = "All sent; Ctrl-C stops"
        self.refresh()

    async def listen(self) -> None:
        while True:
            messages = await self.link.receive(1000)
            self.link.acknowledge(messages)
            for message in messages:
                estimate = orjson.loads(message.payload)
                if specimen := self._specimens.get(estimate["asset"]):
                    self._estimates[specimen.name] = estimate
                    if (
                        not specimen.simulated
                        and (held := holds_truth(specimen, estimate)) is not None
                    ):
                        self._verdicts[specimen.name, estimate["clock"]] = held
            self.refresh()
            await asyncio.sleep(0.2)

    async def end_after(self, duration: float, stop: asyncio.Event) -> None:
        """Stop on time or, on a slow machine, soon after: when the last estimates are in."""
        await asyncio.sleep(duration)
        with suppress(TimeoutError):
            async with asyncio.timeout(GRACE_SECONDS):
                while not all(map(self._is_complete, self._specimens.values())):
                    await asyncio.sleep(0.1)
        stop.set()

    def _is_complete(self, specimen: Specimen) -> bool:
        estimate = self._estimates.get(specimen.name)
        return estimate is not None and estimate["clock"] >= specimen.readings[-1].clock

    def refresh(self) -> None:
        self.live.update(self._view(), refresh=True)

    def _view(self) -> Group:
        tally = f"{sum(self._verdicts.values())} of {len(self._verdicts)}"
        footer = f"{self._footer}. The 90 % interval held the real life in {tally} forecasts."
        return Group(table(list(self._specimens.values()), self._estimates), footer)

    async def _on_session(self, present: bool) -> None:
        self._subscribed.set()


def _lots(specimen: Specimen) -> list[list[dict[str, float]]]:
    messages = list(specimen.messages())
    size = math.ceil(len(messages) / ROUNDS)
    return [messages[start : start + size] for start in range(0, len(messages), size)]
