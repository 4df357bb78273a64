"""This module retries a step of the start-up for as long as the database is unavailable."""

import asyncio
import logging
from collections.abc import Callable
from typing import TypeVar

from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.tasks import wait_for_event
from strainwatch.storage.errors import StorageError, UnavailableError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_Result = TypeVar("_Result")


class StoppedError(Exception):
    """The service was told to stop while it waited."""


async def sleep_unless_stopped(seconds: float, stop: asyncio.Event) -> None:
    """Sleeps, or raises StoppedError as soon as `stop` is set."""
    await wait_for_event(stop, seconds)
    if stop.is_set():
        raise StoppedError


async def retry_while_unavailable(work: Callable[[], _Result], stop: asyncio.Event) -> _Result:
    """Runs `work` on a thread until the database is available, and returns its result.

    After a power cut, the database may well come up later than the service. Raises StoppedError.
    """
    throttle = LogThrottle(log)
    while not stop.is_set():
        try:
            return await asyncio.to_thread(work)
        except UnavailableError as error:
            throttle.warn("", "%s; trying again", error)
        await sleep_unless_stopped(_RETRY_SECONDS, stop)
    raise StoppedError


async def retry_or_refuse(work: Callable[[], _Result], stop: asyncio.Event) -> _Result:
    """Does as `retry_while_unavailable`, but raises any other storage error as an InputError.

    During the start, a fault that waiting cannot cure is the user's to put right.
    """
    try:
        return await retry_while_unavailable(work, stop)
    except StorageError as error:
        raise InputError(str(error)) from None
