"""This module decides when the service commits, so that it wears the disk little.

A commit costs some 25 kB of writes however little it holds. So a steady stream is committed once a
second, unless the broker would stop sending meanwhile.
"""

from strainwatch.monitor.mqtt.session import MAX_IN_FLIGHT

COMMIT_INTERVAL_SECONDS = 1.0
_FULL_COMMIT = MAX_IN_FLIGHT // 2  # messages; it wastes no writes, so the limit does not count it
_BURST = 20  # commits that may follow each other at once, after a quiet time
# The broker is taken to be waiting once it has been quiet this many times as long as it has sent.
_QUIET_FACTOR = 1.5


class CommitPace:
    """A rate limit for commits, which gives way where the broker waits for acknowledgements.

    A broker sends only a window of messages ahead, and MQTT does not tell how large that is. So the
    window is taken to be the most messages that have been in flight. Its times are monotonic.
    """

    def __init__(self) -> None:
        self._window = 1
        self._allowed_at = self._acknowledged_at = 0.0

    def due_at(self, in_flight: int, last_arrival: float) -> float:
        """Returns when to commit, if so many messages await their acknowledgement."""
        if in_flight >= _FULL_COMMIT:
            return 0.0
        if in_flight < self._window:
            return self._allowed_at
        sending = max(last_arrival - self._acknowledged_at, 0.0)
        return min(self._allowed_at, last_arrival + _QUIET_FACTOR * sending)

    def note_commit(self, now: float, in_flight: int, last_arrival: float) -> None:
        """Notes a commit, just before its messages are acknowledged."""
        if in_flight and now - last_arrival > COMMIT_INTERVAL_SECONDS / 2:
            self._window = in_flight  # the broker may have waited, so its window may have shrunk
        self._window, self._acknowledged_at = max(self._window, in_flight), now
        if now >= self._allowed_at and in_flight < _FULL_COMMIT:
            earliest = now - _BURST * COMMIT_INTERVAL_SECONDS
            self._allowed_at = max(self._allowed_at, earliest) + COMMIT_INTERVAL_SECONDS
