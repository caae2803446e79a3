import json
import math

import pytest

from connectors.store import Cache
from tests.support.daemons import BRACKET
from twin.daemon import beliefs, work
from twin.daemon.work import Done, Failed, Unusable, perform
from twin.intake.readings import Reading


def visit(number):
    return {"cycles": 1000 * number, "stress": 78 + number % 5, "crack_length": 1 + number / 70}


def live(bench, numbers):
    for number in numbers:
        bench.send(visit(number))
        bench.update()


@pytest.fixture
def always_stored(monkeypatch):
    monkeypatch.setattr(beliefs, "BYTES_A_READING", math.inf)


@pytest.fixture(autouse=True, params=["in memory", "stored"])
def either_way(request):
    if request.param == "stored":
        request.getfixturevalue("always_stored")


def test_updates_one_at_a_time_equal_a_replay(bench):
    live(bench, range(1, 6))
    assert bench.belief() == bench.replayed()
    assert bench.rewinds == []


def test_an_update_reads_only_what_is_new(bench, always_stored):
    live(bench, range(1, 4))
    bench.start().send(visit(4))
    (step,) = bench.beliefs.begin({"A1": None})
    assert {row[0] for row in step.job.readings} == {4000}


def test_a_late_inspection_goes_back_only_as_far_as_it_must(bench, always_stored):
    live(bench, range(1, 23))
    bench.send({"cycles": 18_500, "crack_length": 1.3})
    steps = bench.beliefs.begin({"A1": None})
    while (outcomes := perform([steps[0].job])) == [Unusable.TOO_LATE]:
        steps, _ = bench.beliefs.settle(steps, outcomes)
    assert steps[0].job.checkpoint is not None
    assert bench.belief() == bench.replayed()


def test_an_inspection_older_than_every_checkpoint_counts_as_if_in_order(bench):
    live(bench, range(1, 9))
    bench.send({"cycles": 500, "crack_length": 1.05})
    assert bench.belief() == bench.replayed()
    assert Unusable.TOO_LATE in bench.rewinds


def test_a_retracted_reading_leaves_no_trace(bench):
    live(bench, range(1, 7))
    kept = [each for each in bench.readings() if each[:2] != (3000, "crack_length")]
    bench.send({"cycles": 3000, "event": "retracted", "agent": "crack_length"})
    assert bench.belief() == bench.replayed(kept)


def test_a_retraction_spoils_an_update_that_is_under_way(bench):
    bench.send(visit(1), visit(2))
    steps = bench.beliefs.begin({"A1": None})
    bench.send({"cycles": 2000, "event": "retracted", "agent": "crack_length"})
    assert bench.beliefs.settle(steps, perform([steps[0].job])) == ([], [])
    assert bench.belief()["readings"] == 3


def test_readings_that_arrive_during_an_update_are_in_the_next(bench):
    bench.send(visit(1), visit(3))
    steps = bench.beliefs.begin({"A1": None})
    bench.send(visit(2), visit(4))
    bench.beliefs.settle(steps, perform([steps[0].job]))
    assert bench.belief() == bench.replayed()


def test_damaged_checkpoints_are_rebuilt_from_the_journal(bench, always_stored):
    live(bench, range(1, 6))
    bench.start().database.execute("UPDATE checkpoints SET belief = substr(belief, 1, 999)")
    assert bench.belief() == bench.replayed()
    assert set(bench.rewinds) == {Unusable.DAMAGED}


def test_a_changed_model_rebuilds_the_belief(bench):
    live(bench, range(1, 4))
    before = bench.belief()
    bench.start(BRACKET.replace("-26.0", "-25.5"))
    assert before != bench.belief() == bench.replayed()


def test_a_long_history_goes_through_in_pages(bench, monkeypatch):
    monkeypatch.setattr(beliefs, "PAGE", 5)
    bench.send(*map(visit, range(1, 12)))
    assert len(bench.beliefs.begin({"A1": None})[0].job.readings) == 6
    assert bench.belief() == bench.replayed()


def test_one_assets_failure_leaves_the_others_in_its_task(bench):
    bench.send(visit(1))
    (step,) = bench.beliefs.begin({"A1": None})
    broken = step.job._replace(readings=[(1.0, "stress", "not a number")])
    assert [type(each) for each in perform([broken, step.job])] == [Failed, Done]


def test_a_nan_is_a_failure_and_is_never_published_as_a_long_life(bench, monkeypatch):
    sound = work.estimate
    monkeypatch.setattr(work, "estimate", lambda *a, **k: sound(*a, **k) | {"clock": math.nan})
    bench.send(visit(1))
    (step,) = bench.beliefs.begin({"A1": None})
    assert isinstance(perform([step.job])[0], Failed)


def test_retention_bounds_the_journal_and_changes_no_belief(bench):
    bench.start(**{"limits.keep_readings": 10})
    live(bench, range(1, 21))
    assert len(bench.readings()) <= 12
    late = bench.readings()[0].clock + 1
    bench.send({"cycles": late, "crack_length": 1.2})
    bench.lose_checkpoints("slot >= 0")
    everything = [
        Reading(visit(number)["cycles"], signal, visit(number)[signal])
        for number in range(1, 21)
        for signal in ("stress", "crack_length")
    ]
    assert bench.belief() == bench.replayed([*everything, Reading(late, "crack_length", 1.2)])


def test_a_reading_older_than_retention_is_rejected_rather_than_counted_twice(bench):
    bench.start(**{"limits.keep_readings": 10}).send(*map(visit, range(1, 11)))
    bench.update()
    assert "keep_readings" in bench.send(visit(4)).rejections[0][1]
    assert bench.belief()["readings"] == 20


def test_a_rebuild_without_the_dropped_readings_says_so_for_good(bench):
    bench.start(**{"limits.keep_readings": 10}).send(*map(visit, range(1, 11)))
    bench.update()
    bench.start(BRACKET.replace("-26.0", "-25.9")).update()
    bench.send(visit(11))
    assert "retention" in " ".join(bench.update().estimate["health"]["reasons"])


def test_an_alert_fires_once_for_a_change_also_across_a_restart(bench):
    bench.start(particles=1000)  # Fewer cannot resolve the risk limit, and so are never ok.
    bench.send(visit(1))
    assert bench.update().alert is None
    bench.send({"cycles": 2000, "event": "failed"})
    alert = bench.update().alert
    assert json.loads(alert.payload).items() >= {"level": "critical", "previous": "ok"}.items()
    assert bench.start(particles=1000).update().alert is None
    assert Cache(bench.database).alerts() == [alert]


def test_the_pace_of_use_turns_life_into_dates(bench):
    day = 86400
    bench.deliver([bench.message("sensors/A1", visit(n), 1.8e9 + n * day) for n in range(1, 4)])
    advice = bench.update().estimate["advice"]
    assert round(advice["usage_per_day"]) == 1000
    assert "2027-01-18" < advice["dates"]["p05"] < advice["dates"]["p95"]


def test_a_renamed_signal_is_warned_of(bench, caplog):
    bench.send({"cycles": 1000, "crack_length": 1.1})
    bench.start(BRACKET.replace("crack_length", "length"))
    assert 'no longer has the signal "crack_length"' in caplog.text
