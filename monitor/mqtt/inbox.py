"""This module holds MQTT messages between their arrival and their acknowledgement."""

import asyncio
import time
from collections import defaultdict, deque

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.mqtt.session import MAX_IN_FLIGHT, MessageSource, MqttMessage

_MAX_BYTES = 64 * 2**20
_OVERHEAD_BYTES = 500  # bytes that a message costs beside its payload
# The limits of a batch, in all and for one topic. Counting a channel's samples takes some twenty
# times their bytes in memory, but channels are counted one after another.
_MAX_BATCH_BYTES, _MAX_TOPIC_BYTES = 8 * 2**20, 3 * 2**20


class Inbox:
    """A queue of received messages, from which batches are taken and later acknowledged.

    When it is full, it pauses the session's reading, because messages of QoS 0, and some brokers,
    ignore the in-flight limit.
    """

    def __init__(self) -> None:
        self.arrived = asyncio.Event()
        self._queue: deque[tuple[MqttMessage, Clock]] = deque()
        self._bytes = 0
        self._paused: MessageSource | None = None
        # The packet ids of each connection, in order of arrival.
        self._unacknowledged: dict[MessageSource, dict[int, None]] = defaultdict(dict)
        self._taken_bytes = self._queued_with_ids = 0
        self._first_taken_at = 0.0  # when the oldest unacknowledged message was received
        self.last_arrival = 0.0  # monotonic
        # Of the last message that was taken from the embedded broker's queue: its id and number.
        self.queue_position: tuple[str, int] | None = None

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def full(self) -> bool:
        return self._bytes > _MAX_BYTES

    @property
    def has_batch(self) -> bool:
        """Whether so much waits that a batch could hardly be more efficient."""
        return len(self._queue) >= MAX_IN_FLIGHT // 4 or self._bytes >= _MAX_TOPIC_BYTES

    @property
    def has_taken(self) -> bool:
        """Whether messages have been taken since the last acknowledgement."""
        return self._taken_bytes > 0

    @property
    def has_taken_much(self) -> bool:
        """Whether those messages are as large as one commit should be."""
        return self._taken_bytes >= _MAX_BATCH_BYTES // 2

    @property
    def in_flight(self) -> int:
        """The number of messages that the broker awaits an acknowledgement for."""
        return self._queued_with_ids + sum(map(len, self._unacknowledged.values()))

    @property
    def oldest_wait(self) -> float:
        """The seconds since the oldest message that is still to be taken was received."""
        return max(time.time() - self._queue[0][0].received, 0.0) if self._queue else 0.0

    @property
    def commit_wait(self) -> float:
        """The same for the oldest message that has been taken, and waits for its commit."""
        return max(time.time() - self._first_taken_at, 0.0) if self.has_taken else 0.0

    def put(self, message: MqttMessage, clock: Clock) -> None:
        """Queues a message, with the clock at its arrival."""
        self._queue.append((message, clock))
        self._bytes += len(message.payload) + _OVERHEAD_BYTES
        self._queued_with_ids += message.packet_id != 0
        self.last_arrival = time.monotonic()
        self.arrived.set()
        if self.full and message.session:
            self._paused = message.session
            self._paused.pause(True)

    def take(self, now: Clock) -> tuple[list[MqttMessage], Clock]:
        """Returns the oldest messages, as many as make one batch, and the clock for that batch.

        The clock is that of the first message left behind, or `now` if none is left. So a service
        that lags does not give up waiting for a block that is further back in the inbox.
        """
        batch: list[MqttMessage] = []
        by_topic: dict[str, int] = defaultdict(int)
        min_bytes_left = self._bytes - _MAX_BATCH_BYTES
        if self._queue and not self.has_taken:
            self._first_taken_at = self._queue[0][0].received
        while self._queue and len(batch) < MAX_IN_FLIGHT:
            message, _ = self._queue.popleft()
            batch.append(message)
            size = len(message.payload) + _OVERHEAD_BYTES
            self._bytes -= size
            self._taken_bytes += size
            self._queued_with_ids -= message.packet_id != 0
            by_topic[message.topic] += size
            if message.session and message.packet_id:
                self._unacknowledged[message.session][message.packet_id] = None
                if message.session.queue_id:
                    self.queue_position = message.session.queue_id, message.packet_id
            if self._bytes <= min_bytes_left or by_topic[message.topic] >= _MAX_TOPIC_BYTES:
                break
        if not self._queue:
            self.arrived.clear()
        if self._paused and not self.full:
            self._paused.pause(False)
            self._paused = None
        return batch, self._queue[0][1] if self._queue else now

    def acknowledge(self) -> None:
        """Acknowledges all messages that have been taken. Call it only once they are committed."""
        for session, packet_ids in self._unacknowledged.items():
            session.acknowledge(*packet_ids)
        self._unacknowledged.clear()
        self._taken_bytes = 0
