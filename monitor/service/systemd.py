"""Tells systemd how the service stands, by the protocol of sd_notify(3)."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable

from strainwatch.monitor.tasks import running
from strainwatch.monitor.web.common import Health

_STATUS_SECONDS = 1.0


def _notify(*lines: str) -> None:
    address = os.environ["NOTIFY_SOCKET"]
    address = f"\0{address[1:]}" if address.startswith("@") else address
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.setblocking(False)
        link.sendto("\n".join(lines).encode(errors="replace"), address)


def watched(
    health: Callable[[], Health], stuck: Callable[[], bool], stop: asyncio.Event
) -> contextlib.AbstractAsyncContextManager[object]:
    """An outage of the broker or the database is no reason for a restart, which would not cure it.

    So the service is ready at once, and feeds the watchdog for as long as it works at all.
    """

    async def keep_watch() -> None:
        patience = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
        _notify("READY=1")
        while True:
            status = " ".join("; ".join(health().problems).split()) or "counting"
            _notify(f"STATUS={status[:500]}", *["WATCHDOG=1"] * bool(patience and not stuck()))
            await asyncio.sleep(min(patience / 4 or _STATUS_SECONDS, _STATUS_SECONDS))

    async def take_leave() -> None:
        await stop.wait()
        _notify("STOPPING=1")

    asked = "NOTIFY_SOCKET" in os.environ
    return running(keep_watch(), take_leave()) if asked else contextlib.nullcontext()
