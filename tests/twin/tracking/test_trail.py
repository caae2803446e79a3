from tests.support.models import model, tracked
from twin.tracking.trail import MOST_ROWS, Trail, Usage, Weighed

LOADED = model('inputs.load.prior = 1\nstates.d.rate = "load"')


def test_a_trail_that_grows_too_long_is_dropped():
    readings = [(clock, "load", 1) for clock in range(1, MOST_ROWS + 2)]
    assert tracked(LOADED, readings[:-1], 50).belief().trail
    assert tracked(LOADED, readings, 50).belief().trail is None


def test_pooled_readings_go_back_to_their_own_clocks():
    early, late = (Weighed("y", 0.0, {}, 1.0, clock) for clock in (1.5, 4.0))
    before, after = Usage([0, 1, 2, 3], {"load": [7, 8, 9]}, "ROWS"), Usage([3, 4], {}, "ROWS")
    assert list(Trail(0.0, (before, early, late, after)).in_order()) == [
        Usage([0, 1, 1.5], {"load": [7, 8]}, "ROWS"),
        early,
        Usage([1.5, 2, 3], {"load": [8, 9]}, "ROWS"),
        after,
        late,
    ]
