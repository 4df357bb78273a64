"""This test checks that background tasks end with their `async with`."""

import asyncio
import contextlib

from strainwatch.monitor.common import tasks


async def test_a_job_that_swallows_its_cancellation_is_cancelled_again(monkeypatch):
    monkeypatch.setattr(tasks, "_CANCEL_AGAIN_SECONDS", 0.01)

    async def swallow_one_cancellation():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(30)
        await asyncio.sleep(30)

    async with tasks.background_tasks(swallow_one_cancellation()) as (task,):
        await asyncio.sleep(0)
    assert task.cancelled()
