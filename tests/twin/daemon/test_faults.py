import sys

import pytest

from benchmarks import faults


@pytest.mark.skipif(sys.platform != "linux", reason="the full disk is made with prlimit")
def test_no_reading_is_lost_or_counted_twice_in_a_short_fault_run(tmp_path):
    assert faults.run(tmp_path, readings=4000, kills=3, restarts=1) == {
        "sent": 4000,
        "lost": 0,
        "stored": 4000,
        "counted in estimates": 4000,
        "beliefs unlike a replay": 0,
    }
