"""This module tells systemd the service's status, by the protocol of sd_notify(3)."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable

from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.schemas.health import Health

_STATUS_SECONDS = 1.0


def _notify(*lines: str) -> None:
    address = os.environ["NOTIFY_SOCKET"]
    address = f"\0{address[1:]}" if address.startswith("@") else address
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.setblocking(False)
        sock.sendto("\n".join(lines).encode(errors="replace"), address)


def notifying_systemd(
    health: Callable[[], Health], stuck: Callable[[], bool], stop: asyncio.Event
) -> contextlib.AbstractAsyncContextManager[object]:
    """Returns a context in which systemd is kept informed, if it has asked for that.

    A restart would not cure an outage of the broker or the database. So the service says that it is
    ready at once, and feeds the watchdog unless it is `stuck`.
    """

    async def report_status() -> None:
        watchdog_seconds = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
        _notify("READY=1")
        while True:
            status = " ".join("; ".join(health().problems).split()) or "counting"
            watchdog = ["WATCHDOG=1"] if watchdog_seconds and not stuck() else []
            _notify(f"STATUS={status[:500]}", *watchdog)
            await asyncio.sleep(min(watchdog_seconds / 4 or _STATUS_SECONDS, _STATUS_SECONDS))

    async def report_stopping() -> None:
        await stop.wait()
        _notify("STOPPING=1")

    if "NOTIFY_SOCKET" not in os.environ:
        return contextlib.nullcontext()
    return background_tasks(report_status(), report_stopping())
