"""A real Dask scheduler and two workers on loopback."""

import os
import subprocess
import sys

from tests.support.brokers import accepts, free_port, wait_for


class Cluster:
    def __init__(self, folder):
        self._port = free_port()
        self._folder = folder
        self._processes = []
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.workers = []

    def __enter__(self):
        try:
            self._start("scheduler", "--port", str(self._port))
            wait_for(lambda: accepts(self._port), "the scheduler to listen")
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(self._folder)]
            self.workers = [self._start("worker", self.address, *options) for _ in range(2)]
            wait_for(lambda: self._log().count("Registered to") == 2, "the workers to join")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for process in self._processes:
            process.kill()
            process.wait()

    def _log(self):
        return (self._folder / "dask.log").read_text()

    def _start(self, role, *options):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self._folder / "dask.log").open("a") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *local],
                stderr=log,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        self._processes.append(process)
        return process
