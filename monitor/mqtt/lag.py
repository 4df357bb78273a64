"""How far the service is behind. The broker's queue cannot be seen, so probes go through it."""

import time
from collections import deque
from collections.abc import Sequence

from strainwatch.monitor.broker.session import Delivery

_PROBE_SECONDS = 1.0
_MOST_PROBES = 100_000


class Lag:
    """A probe is a message to the service itself, which waits behind all that came before it."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.proven = False  # that the broker lets probes through; some drop them without a word
        self._out: deque[int] = deque()  # when each was sent, in nanoseconds
        self._busy_since: float | None = None
        self._sent_at = self._inbox_wait = 0.0

    @property
    def seconds(self) -> float:
        probed = (time.monotonic_ns() - self._out[0]) / 1e9 if self._out and self.proven else 0.0
        return max(probed, self._inbox_wait)

    def probe(self, *, anyway: bool = False) -> bytes | None:
        """The payload to publish, if one is due. An idle service sends none."""
        now = time.monotonic()
        due = self._busy_since and now - max(self._busy_since, self._sent_at) >= _PROBE_SECONDS
        if not (due or anyway) or len(self._out) >= _MOST_PROBES:
            return None
        self._sent_at = now
        self._out.append(time.monotonic_ns())
        return b"%d" % self._out[-1]

    def committed(self, batch: Sequence[Delivery], *, behind: bool) -> None:
        """`behind` tells whether more messages were waiting in the inbox."""
        self._busy_since = self._busy_since or time.monotonic()
        self._inbox_wait = max(time.time() - batch[-1].received, 0.0) if behind else 0.0
        for delivery in batch:
            if delivery.topic == self.topic and delivery.payload.isdigit():
                self.proven, sent = True, int(delivery.payload[:30])
                if sent in self._out:  # and not one of an earlier start
                    while self._out and self._out[0] <= sent:
                        self._out.popleft()

    def idle(self) -> None:
        """Nothing has come for a while, so nothing is waiting."""
        self._out.clear()
        self._busy_since, self._inbox_wait = None, 0.0
