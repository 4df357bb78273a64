"""Calls that may block for ever, kept away from everything else."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future

from strainwatch.monitor.alerts.errors import DeliveryError

_PATIENCE_SECONDS = 60.0


class Detached:
    """One call at a time, on a daemon thread: a pool's thread would hold up the exit."""

    def __init__(self) -> None:
        self._outcome: Future[None] | None = None

    async def run(self, call: Callable[[], None]) -> None:
        if self._outcome and not self._outcome.done():
            raise DeliveryError("it has still not answered the last try")
        outcome = self._outcome = Future()
        outcome.set_running_or_notify_cancel()  # so that giving up on it leaves it to the thread

        def work() -> None:
            try:
                call()
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name="delivery", daemon=True).start()
        try:
            await asyncio.wait_for(asyncio.wrap_future(outcome), _PATIENCE_SECONDS)
        except TimeoutError:
            raise DeliveryError(f"it did not answer within {_PATIENCE_SECONDS:g} s") from None
