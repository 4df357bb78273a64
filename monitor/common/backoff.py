"""This module spaces out the attempts at something that keeps failing."""

import asyncio
import random


class Backoff:
    """A delay, in seconds, that doubles with each failure in a row until it reaches a maximum.

    With `jitter`, each wait is cut by up to half, so that many clients do not retry together.
    """

    def __init__(self, first: float, maximum: float, *, jitter: bool = False) -> None:
        self._first, self._maximum, self._jitter = first, maximum, jitter
        self._failures = 0

    @property
    def at_maximum(self) -> bool:
        """Whether the next wait is as long as a wait gets."""
        return self.delay_after(self._failures + 1) == self._maximum

    def delay_after(self, failures: int) -> float:
        """Returns the delay after this many failures, for a caller that keeps its own count."""
        return min(self._first * 2.0 ** min(failures - 1, 32), self._maximum)

    async def wait(self, attempt_seconds: float = 0.0) -> None:
        """Counts a failure, and sleeps. An attempt that outlasted the maximum resets the count."""
        self._failures = 1 if attempt_seconds > self._maximum else self._failures + 1
        share = random.uniform(0.5, 1) if self._jitter else 1.0
        await asyncio.sleep(share * self.delay_after(self._failures))
