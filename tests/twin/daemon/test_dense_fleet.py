"""What spares a fleet with dense readings its disk and its processor."""

import asyncio
import json
import random
import shutil
import sqlite3

import pytest
from pytest import approx

from connectors.store import Cache
from connectors.store.restore import restore
from tests.support.daemons import belief_of, replayed
from twin.daemon import beliefs, grouping, schedule
from twin.daemon.belief_cache import BeliefCache, Cached, Unsaved
from twin.daemon.work import Standing, perform
from twin.intake.readings import AGED, Reading


def messages(first, last, crack=1.0, stress=80):
    chance = random.Random(first)
    return [
        {"cycles": n, "crack_length": chance.gauss(crack, 0.1), "stress": chance.gauss(stress, 8)}
        for n in range(first, last)
    ]


@pytest.mark.parametrize("megabytes", [0, 100])
def test_checkpoints_are_rare_and_the_belief_equals_a_replay_with_or_without_memory(
    bench, megabytes
):
    bench.start(particles=2000, **{"limits.belief_megabytes": megabytes})
    saves = set()
    for first in range(1, 300, 15):
        bench.send(*messages(first, first + 15))
        last = bench.belief()
        saves.add(bench.journal.asset("A1").absorbed)
    assert 3 <= len(saves) <= 8
    assert last == replayed(bench.model, bench.readings(), 2000)
    assert last == bench.start(particles=2000).belief()


def test_a_load_that_covers_an_earlier_page_is_taken_in(bench, monkeypatch):
    monkeypatch.setattr(beliefs, "PAGE", 50)
    bench.send(*({"cycles": n, "crack_length": 1 + n % 7 / 50} for n in range(1, 120)))
    bench.send({"cycles": 120, "stress": 90})
    assert bench.belief() == bench.replayed()


def test_estimates_wait_for_the_store_but_an_alert_takes_its_own_along(bench):
    bench.start(particles=1000).send(*messages(1, 3))
    bench.update()
    assert Cache(bench.database).result(1) is None
    bench.send({"cycles": 4, "event": "failed"})
    alerted = bench.update()
    assert Cache(bench.database).result(1).estimate == alerted.payload
    assert [point[0] for point in Cache(bench.database).history(1)] == [2, 4]


@pytest.fixture
def settled(bench):
    bench.start(particles=2500).send(*messages(1, 400))
    return bench.update()


def carried(bench, last):
    standing = {"A1": Standing(last.dense.basis, last.payload)}
    (step,) = bench.beliefs.begin({"A1": None}, standing=standing)
    return perform([step.job])[0].estimate


def test_a_forecast_that_stands_is_carried_forward_and_says_so(bench, settled):
    bench.send(*messages(400, 420))
    found, exact = carried(bench, settled), json.loads(bench.update().payload)
    assert (found["forecast_at"], found["clock"], found["readings"]) == (399, 419, 838)
    assert found["agents"]["crack"] == exact["agents"]["crack"]
    assert found["rul"]["p05"] == approx(settled.estimate["rul"]["p05"] - 20)
    width = exact["rul"]["p95"] - exact["rul"]["p05"]
    assert found["rul"] == approx(exact["rul"], abs=0.06 * width)


@pytest.mark.parametrize(
    "news",
    [
        messages(400, 410, crack=1.4),
        messages(400, 440, stress=100),
        messages(3000, 3002),
        [{"cycles": 400, "crack_length": 9}],
        [{"cycles": n, "crack_length": 1.0} for n in range(400, 410)],
    ],
    ids=["a step", "heavier loads", "much usage", "an outlier", "a stuck sensor"],
)
def test_a_forecast_that_may_have_changed_is_made_again(bench, settled, news):
    bench.send(*news)
    assert belief_of(found := carried(bench, settled)) == bench.belief()
    assert "forecast_at" not in found


def test_only_readings_that_the_estimate_does_not_expect_are_surprises(settled):
    def surprises(signal, *values, clock=500):
        return settled.dense.expected.surprises(Reading(clock, signal, each) for each in values)

    assert not surprises("crack_length", 1.2, 0.8, 1.0, 1.3, 0.9) | surprises("stress", 95, 70)
    assert surprises("crack_length", 1.3, 1.3, 1.3) == {"crack_length"}
    assert surprises("stress", 130) == {"stress"}
    assert surprises("!failed", 0) == {"!failed"}
    assert surprises(AGED, 0, clock=settled.estimate["advice"]["inspect_within"]) == {AGED}


def test_memory_is_bounded_and_keeps_most_of_a_round_that_does_not_fit():
    cache, hits = BeliefCache(800), 0
    for asset in [*range(10)] * 10:
        hits += cache.get(asset) is not None
        cache.put(asset, Cached(None, bytes(100), Unsaved()))
        assert cache.size <= 800
    assert hits == 9 * 8


def test_a_calm_asset_rests_until_news_comes_and_is_owed_a_forecast(monkeypatch):
    async def scenario():
        plan = schedule.Schedule(refresh=0)
        plan.request("a", urgent=True, since=0)
        plan.finish(*plan.take(), cost=100)
        plan.request("a", urgent=False, since=1, calm=True)
        assert plan.take() == []
        plan.request("a", urgent=True, since=2)
        monkeypatch.setattr(schedule, "LONGEST_REST", -1)
        plan.finish(*plan.take(), cost=100)
        for since in (3, 4):
            plan.request("a", urgent=False, since=since, calm=True)
        (turn,) = plan.take()
        assert turn.may_carry
        plan.finish(turn, cost=0.01, is_carried=True)
        assert plan.behind() and [each.may_carry for each in plan.take()] == [False]

    asyncio.run(scenario())


@pytest.mark.parametrize("window", [1, 20])
def test_groups_do_not_wait_for_more_than_the_broker_sends_unacknowledged(monkeypatch, window):
    async def scenario():
        inbox = asyncio.Queue()

        async def receive(_):
            return [await inbox.get()]

        groups = grouping.Grouping(receive)
        for _ in range(5):
            for number in range(window):
                inbox.put_nowait(number)
            assert len(await asyncio.wait_for(groups.next(), 60)) == window
            monkeypatch.setattr(grouping, "LINGER", 3600)

    monkeypatch.setattr(grouping, "_PROBE_SECONDS", 3600)
    asyncio.run(scenario())


@pytest.mark.parametrize("lost", ["id > 1", "id > 0"])
def test_after_a_salvage_that_lost_commits_new_readings_count(bench, tmp_path, monkeypatch, lost):
    monkeypatch.setattr(beliefs, "BYTES_A_READING", 1e9)
    for first in range(1, 8):
        bench.send(*messages(first, first + 1))
        bench.update()
    bench.database.execute(f"UPDATE backlog SET changes = x'00' WHERE {lost}")
    bench.state = shutil.copytree(bench.state, tmp_path / "damaged")
    restore(bench.state / "twin.db", bench.state, salvage=True)
    assert not bench.start().send({"cycles": 9, "event": "failed"}).rejections
    assert bench.belief() == bench.replayed()


def test_a_result_is_never_stored_without_its_alert(bench, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    bench.send({"cycles": 4, "event": "failed"})
    for failing in ("add_alert", "save_result"):
        with monkeypatch.context() as patch, pytest.raises(sqlite3.OperationalError):
            patch.setattr(Cache, failing, full)
            bench.update()
        assert not bench.beliefs.results.save()
    assert bench.update().alert
