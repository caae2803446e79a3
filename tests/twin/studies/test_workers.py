import os
import signal
from concurrent.futures import BrokenExecutor

import pytest

from twin.studies.workers import executor


def test_the_pool_outlives_signals_and_a_crashed_worker():
    with executor(workers=1) as pool:
        first = pool.submit(os.getpid).result()
        for to_the_whole_group in (signal.SIGTERM, signal.SIGINT):
            os.kill(first, to_the_whole_group)
            assert pool.submit(os.getpid).result() == first
        with pytest.raises(BrokenExecutor):
            pool.submit(os._exit, 1).result()
        assert pool.submit(os.getpid).result() not in (first, os.getpid())
