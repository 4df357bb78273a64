"""Messages between their arrival and their acknowledgement."""

import asyncio
from collections import defaultdict, deque

from strainwatch.monitor.broker.session import IN_FLIGHT, Delivery, Session
from strainwatch.monitor.ingest.sequencer import Clock

_MOST_BYTES = 64 * 2**20
_OVERHEAD = 500  # bytes that a message costs beside its payload
# Counting takes some twenty times a topic's bytes, but channels are counted one after another.
_BATCH_BYTES, _TOPIC_BYTES = 8 * 2**20, 3 * 2**20


class Inbox:
    """When it is full, reading pauses: QoS 0, and some brokers, ignore the in-flight limit."""

    def __init__(self) -> None:
        self.arrived = asyncio.Event()
        self._queue: deque[tuple[Delivery, Clock]] = deque()
        self._bytes = 0
        self._paused: Session | None = None
        # The packet ids of each connection, in order of arrival.
        self._unacknowledged: dict[Session, dict[int, None]] = defaultdict(dict)

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def full(self) -> bool:
        return self._bytes > _MOST_BYTES

    def put(self, delivery: Delivery, clock: Clock) -> None:
        self._queue.append((delivery, clock))
        self._bytes += len(delivery.payload) + _OVERHEAD
        self.arrived.set()
        if self.full and delivery.session:
            self._paused = delivery.session
            self._paused.pause(True)

    def take(self, now: Clock) -> tuple[list[Delivery], Clock]:
        """The oldest messages, as many as make one commit, and the time up to which they are all.

        While the service lags, a block that it waits for may be further back in the inbox.
        """
        batch: list[Delivery] = []
        by_topic: dict[str, int] = defaultdict(int)
        least_left = self._bytes - _BATCH_BYTES
        while self._queue and len(batch) < IN_FLIGHT:
            delivery, _ = self._queue.popleft()
            batch.append(delivery)
            size = len(delivery.payload) + _OVERHEAD
            self._bytes -= size
            by_topic[delivery.topic] += size
            if delivery.session and delivery.packet:
                self._unacknowledged[delivery.session][delivery.packet] = None
            if self._bytes <= least_left or by_topic[delivery.topic] >= _TOPIC_BYTES:
                break
        if not self._queue:
            self.arrived.clear()
        if self._paused and not self.full:
            self._paused.pause(False)
            self._paused = None
        return batch, self._queue[0][1] if self._queue else now

    def acknowledge(self) -> None:
        """Acknowledge all that has been taken. Call it only once that is committed."""
        for session, packets in self._unacknowledged.items():
            session.acknowledge(*packets)
        self._unacknowledged.clear()
