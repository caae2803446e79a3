"""Work that the event loop waits for: on a worker, or in the background."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sized
from concurrent.futures import Executor
from contextlib import asynccontextmanager
from typing import Any, TypeVar

T = TypeVar("T")


class TaskError(Exception):
    """A task raised an error, its worker died, or its cluster dropped it."""


async def on_worker(pool: Executor, function: Callable[..., T], *arguments: Any) -> T:
    """Run a function on a worker. A task that the cluster cancels does not cancel the caller."""
    try:
        # Submitting may start a process or reconnect to a cluster, so it too is kept off the loop.
        return await asyncio.wrap_future(await asyncio.to_thread(pool.submit, function, *arguments))
    except (Exception, asyncio.CancelledError) as error:
        if (caller := asyncio.current_task()) and caller.cancelling():
            raise asyncio.CancelledError from None
        raise TaskError(f"{type(error).__name__}: {error}") from error


async def until_filled(queue: Sized, was_added_to: asyncio.Event) -> None:
    """Wait until a queue holds something. What was added may have been taken out again."""
    while not queue:
        was_added_to.clear()
        await was_added_to.wait()


@asynccontextmanager
async def in_background(duties: Iterable[Coroutine[Any, Any, None]]) -> AsyncIterator[None]:
    """Run coroutines until a block ends. An error in one of them ends the block."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(duty) for duty in duties]
        yield
        for task in tasks:
            task.cancel()
