"""Where heavy work runs: on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from connectors.errors import InputError

T = TypeVar("T")


class Workers(Executor):
    """An executor that knows how many tasks it runs at once, and outlives a crashed process.

    The tasks that were running at a crash fail with `BrokenExecutor`; later ones get a new pool.
    """

    def __init__(self, start: Callable[[], Executor], size: int) -> None:
        self.size = size
        self._start = start
        self._pool = start()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        try:
            return self._pool.submit(fn, *args, **kwargs)
        except BrokenExecutor:
            self._pool.shutdown(wait=False)
            self._pool = self._start()
            return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once. Tasks are pure functions, so nothing is gained by letting them finish."""
        for process in list((getattr(self._pool, "_processes", None) or {}).values()):
            process.kill()
        self._pool.shutdown(wait=wait and isinstance(self._pool, ProcessPoolExecutor))


@contextmanager
def executor(cluster: str | None = None, workers: int | None = None) -> Iterator[Workers]:
    """Give an executor on the Dask scheduler at `cluster`, or else on local processes.

    Tasks must be module-level functions of picklable arguments. Local processes are spawned, so a
    script that calls this needs the usual `if __name__ == "__main__":` guard.
    """
    if cluster is None:
        size = workers or cores()
        with Workers(lambda: _local_pool(size), size) as pool:
            yield pool
        return
    with _connect(cluster) as client:
        size = workers or max(2, sum(client.nthreads().values()))
        with Workers(lambda: client.get_executor(pure=False), size) as pool:
            yield pool


def cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _local_pool(size: int) -> Executor:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--cluster needs Dask. Install it: pip install "twin[cluster]"') from None
    try:
        return Client(address, timeout=15, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
