"""This module measures how far the service is behind the broker."""

import time
from collections import deque
from collections.abc import Sequence

from strainwatch.monitor.mqtt.session import MqttMessage

_PROBE_SECONDS = 1.0
_MAX_PROBES = 100_000
_MAX_USUAL_WAIT_SECONDS = 1.0


class LagMeter:
    """Measures how long a message waits in the broker's queue and in the inbox.

    The broker's queue cannot be seen. So the service sends lag probes: messages to itself, which
    wait behind all that came before them.
    """

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.proven = False  # whether the broker passes lag probes on; some drop them silently
        self._pending: deque[int] = deque()  # when each was sent, in nanoseconds
        self._busy_since: float | None = None
        self._sent_at = self._inbox_wait = 0.0

    @property
    def seconds(self) -> float:
        """The age of the oldest pending lag probe, or the wait in the inbox if that is longer."""
        probed = (
            (time.monotonic_ns() - self._pending[0]) / 1e9 if self._pending and self.proven else 0.0
        )
        return max(probed, self._inbox_wait)

    def probe(self, *, anyway: bool = False) -> bytes | None:
        """Returns the payload of a lag probe to publish, if one is due. None is due when idle."""
        now = time.monotonic()
        due = self._busy_since and now - max(self._busy_since, self._sent_at) >= _PROBE_SECONDS
        if not (due or anyway) or len(self._pending) >= _MAX_PROBES:
            return None
        self._sent_at = now
        self._pending.append(time.monotonic_ns())
        return b"%d" % self._pending[-1]

    def processed(self, batch: Sequence[MqttMessage], *, behind: bool) -> None:
        """Notes a processed batch. `behind` says whether more messages waited in the inbox."""
        self._busy_since = self._busy_since or time.monotonic()
        # The embedded broker dates its messages, so an old one shows that more wait in its queue.
        wait = max(time.time() - batch[-1].received, 0.0)
        self._inbox_wait = wait if behind or wait > _MAX_USUAL_WAIT_SECONDS else 0.0
        for message in batch:
            if message.topic == self.topic and message.payload.isdigit():
                self.proven, sent = True, int(message.payload[:30])
                if sent in self._pending:  # and not one of an earlier start
                    while self._pending and self._pending[0] <= sent:
                        self._pending.popleft()

    def idle(self) -> None:
        """Notes that no message has come for a while, so none can be waiting."""
        self._pending.clear()
        self._busy_since, self._inbox_wait = None, 0.0
