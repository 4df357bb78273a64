"""This module has helpers for asyncio tasks that start and end together."""

import asyncio
import contextlib
import math
import signal
from collections.abc import AsyncIterator, Coroutine, Iterable
from typing import Any

_CANCEL_AGAIN_SECONDS = 5.0


@contextlib.asynccontextmanager
async def background_tasks(
    *jobs: Coroutine[Any, Any, Any],
) -> AsyncIterator[list[asyncio.Task[Any]]]:
    """Runs the jobs within an `async with`, and cancels those that are left at its end."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        # A library can swallow a cancellation, as Python 3.11's wait_for does if it ends just then.
        while left := [task for task in tasks if task.cancel()]:
            await asyncio.wait(left, timeout=_CANCEL_AGAIN_SECONDS)
        await asyncio.gather(*tasks, return_exceptions=True)


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    """Waits until the event is set, or until the seconds have passed."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(None if seconds == math.inf else seconds):
            await event.wait()


async def wait_for_first(tasks: Iterable[asyncio.Task[Any]], timeout: float | None = None) -> None:
    """Waits for any of the tasks to end, and raises its error if it has one."""
    done, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


async def run_all(jobs: Iterable[Coroutine[Any, Any, Any]]) -> None:
    """Runs the jobs concurrently. The first error cancels the others, and is raised."""
    async with background_tasks(*jobs) as tasks:
        await asyncio.gather(*tasks)


def stop_on_signals() -> asyncio.Event:
    """Returns an event that is set by SIGINT, SIGTERM and, except under nohup, SIGHUP."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            loop.add_signal_handler(number, stop.set)
    return stop
