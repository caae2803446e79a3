import pytest

from twin.daemon.usage import mark, pace

DAY = 86400


def pace_after(moments):
    marks = []
    for time, clock in moments:
        marks = mark(marks, time, clock)
    return pace(marks)


def test_a_history_sent_in_a_burst_gives_no_pace_and_does_not_inflate_a_later_one():
    burst = [(second, 1000 * second) for second in range(100)]
    assert pace_after(burst) is None
    assert pace_after([*burst, (99 + DAY, 99_500)]).per_second == pytest.approx(500 / DAY)


def test_the_pace_follows_a_change_of_duty():
    days = [(day * DAY, 10 * min(day, 100) + 30 * max(day - 100, 0)) for day in range(140)]
    assert pace_after(days).per_second == pytest.approx(30 / DAY)
