import asyncio

from twin.daemon import schedule as module
from twin.daemon.schedule import Schedule


def taken(schedule, longest=float("inf")):
    return [turn.asset for turn in schedule.take(longest)]


def test_an_inspection_goes_before_loads_that_came_first():
    schedule = Schedule(refresh=0)
    for asset, urgent in [("a", False), ("b", False), ("b", True), ("b", False)]:
        schedule.request(asset, urgent=urgent, since=0)
    assert [taken(schedule), taken(schedule, longest=1), taken(schedule)] == [
        ["b"],
        [],
        ["a"],
    ]


def test_an_asset_is_never_in_two_tasks_and_what_came_meanwhile_is_not_forgotten():
    schedule = Schedule(refresh=0)
    schedule.request("a", urgent=True, since=0)
    (turn,) = schedule.take()
    schedule.request("a", urgent=True, since=1)
    assert taken(schedule) == []
    schedule.finish(turn, cost=0.01)
    assert taken(schedule) == ["a"]


def test_loads_wait_for_the_refresh_and_an_inspection_does_not():
    async def scenario():
        schedule = Schedule(refresh=3600)
        schedule.request("a", urgent=False, since=0)
        schedule.finish(*schedule.take(), cost=0.01)
        schedule.request("a", urgent=False, since=1)
        assert (taken(schedule), schedule.behind()) == ([], [1])
        schedule.request("a", urgent=True, since=2)
        assert taken(schedule) == ["a"]

    asyncio.run(scenario())


def test_endless_inspections_do_not_starve_loads(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE", -1)
    schedule = Schedule(refresh=0)
    for number in range(10):
        schedule.request(f"loads {number}", urgent=False, since=0)
        schedule.request(f"inspection {number}", urgent=True, since=0)
    assert [taken(schedule)[0].split()[0] for _ in range(4)] == ["loads", "inspection"] * 2


def test_assets_that_are_known_to_be_cheap_share_a_task():
    schedule = Schedule(refresh=0)
    for name in "abcde":
        schedule.request(name, urgent=False, since=0)
        schedule.finish(*schedule.take(), cost=0.3 * module.TASK_SECONDS)
    for name in "abcde":
        schedule.request(name, urgent=False, since=0)
    assert [taken(schedule), taken(schedule, longest=1)] == [["a", "b", "c"], ["d", "e"]]
