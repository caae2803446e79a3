"""A daemon in this process, whose workers are threads, so that a fault can be put in their way."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

from tests.support.brokers import Client, free_port, wait_for
from tests.support.daemons import BRACKET
from twin.daemon import launch, work
from twin.daemon.config import load_config


def test_an_asset_that_cannot_be_updated_says_so_and_stops_no_other(tmp_path, monkeypatch):
    sound, faulty, port = work.estimate, set(), free_port()

    def estimate(tracker, asset, **options):
        if asset in faulty:
            raise FloatingPointError("overflow")
        return sound(tracker, asset, **options)

    def story():
        with Client(port) as client:
            client.send("sensors/A1", {"cycles": 10, "crack_length": 1.0})
            client.estimate("A1", readings=1)
            faulty.add("A1")
            client.send("sensors/A1", {"cycles": 20, "crack_length": 1.0})
            client.send("sensors/A2", {"cycles": 20, "crack_length": 1.0})
            wait_for(lambda: b"overflow" in client.last("twin/A1/rul"))
            stale, other = client.estimate("A1", readings=1), client.estimate("A2", readings=1)
            faulty.clear()
            return stale, other, client.estimate("A1", readings=2)

    async def scenario():
        async with launch.running(config) as daemon:
            await asyncio.to_thread(wait_for, lambda: not daemon.problems)
            return await asyncio.to_thread(story)

    (tmp_path / "bracket.toml").write_text(BRACKET)
    options = {"models": [{"file": str(tmp_path / "bracket.toml")}], "state": tmp_path / "state"}
    options |= {"mqtt.listen": str(port), "http.listen": str(free_port())}
    config = load_config(None, options | {"particles": 200, "work.autonomy": 0})
    monkeypatch.setattr(work, "estimate", estimate)
    with ThreadPoolExecutor(2) as threads:
        threads.size = 2
        monkeypatch.setattr(launch, "executor", lambda *_: nullcontext(threads))
        estimates = asyncio.run(scenario())
    assert [each["health"]["status"] for each in estimates] == ["error", "ok", "ok"]
