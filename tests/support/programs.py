"""Other people's programs, which tests use where they are installed."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest


def installed(*names):
    """Give the path of the first of some programs that is found, or skip the test."""
    path = f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
    found = next(filter(None, (shutil.which(name, path=path) for name in names)), None)
    return found or pytest.skip(f"{names[0]} is not installed; .ci/run names its Debian package")


def output_of(program, *arguments, **options):
    """Run a program that must succeed, and give all that it printed."""
    command = [installed(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def in_background(*command, **options):
    process = subprocess.Popen(list(map(str, command)), **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()
