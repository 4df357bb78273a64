"""This module runs calls that may block for ever, so that they hold up nothing else."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future

from strainwatch.monitor.alerts.delivery.errors import DeliveryError

_TIMEOUT_SECONDS = 60.0


class BlockingCallRunner:
    """Runs one call at a time on a daemon thread. A pool's thread would hold up the exit."""

    def __init__(self) -> None:
        self._outcome: Future[None] | None = None

    async def run(self, call: Callable[[], None]) -> None:
        """Runs the call. Raises DeliveryError if it times out, or the last one is still running."""
        if self._outcome and not self._outcome.done():
            raise DeliveryError("it has still not answered the last try")
        outcome = self._outcome = Future()
        outcome.set_running_or_notify_cancel()  # so that a timeout cannot cancel it

        def work() -> None:
            try:
                call()
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name="delivery", daemon=True).start()
        try:
            await asyncio.wait_for(asyncio.wrap_future(outcome), _TIMEOUT_SECONDS)
        except TimeoutError:
            raise DeliveryError(f"it did not answer within {_TIMEOUT_SECONDS:g} s") from None
