"""Waiting for a worker from the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, TypeVar

T = TypeVar("T")


class TaskError(Exception):
    """A task raised an error, its worker died, or its cluster dropped it."""


async def awaited(pool: Executor, function: Callable[..., T], *arguments: Any) -> T:
    """Run a function on a worker. A task that the cluster cancels does not cancel the caller."""
    try:
        # Submitting may start a process or reconnect to a cluster, so it too is kept off the loop.
        return await asyncio.wrap_future(await asyncio.to_thread(pool.submit, function, *arguments))
    except (Exception, asyncio.CancelledError) as error:
        if (caller := asyncio.current_task()) and caller.cancelling():
            raise asyncio.CancelledError from None
        raise TaskError(f"{type(error).__name__}: {error}") from error
