"""Tasks that live and end together."""

import asyncio
import contextlib
import math
import signal
from collections.abc import AsyncIterator, Coroutine, Iterable
from typing import Any

_CANCEL_AGAIN_SECONDS = 5.0


@contextlib.asynccontextmanager
async def running(*jobs: Coroutine[Any, Any, Any]) -> AsyncIterator[list[asyncio.Task[Any]]]:
    """Runs the jobs during the block, and cancels those that are left at its end."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        # A library can swallow a cancellation, as Python 3.11's wait_for does if it ends just then.
        while left := [task for task in tasks if task.cancel()]:
            await asyncio.wait(left, timeout=_CANCEL_AGAIN_SECONDS)
        await asyncio.gather(*tasks, return_exceptions=True)


async def set_within(event: asyncio.Event, seconds: float) -> None:
    """Wait for the event, but no longer than that."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(None if seconds == math.inf else seconds):
            await event.wait()


async def first_to_end(tasks: Iterable[asyncio.Task[Any]], timeout: float | None = None) -> None:
    """Wait for any of the tasks to end, and raise its error if it has one."""
    done, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


async def all_to_end(jobs: Iterable[Coroutine[Any, Any, Any]]) -> None:
    """Run them together. The first error cancels the others, and is raised."""
    async with running(*jobs) as tasks:
        await asyncio.gather(*tasks)


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            loop.add_signal_handler(number, stop.set)
    return stop
