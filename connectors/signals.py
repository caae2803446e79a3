"""Keeping child processes out of the way of signals to the whole process group."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def sheltering_children() -> Iterator[None]:
    """Make the processes started in this block deaf to Ctrl-C and SIGTERM.

    A terminal, `timeout` and service managers signal a whole group, but the parent must be the one
    to end its children, and with SIGKILL. They inherit this thread's mask.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
