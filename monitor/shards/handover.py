"""This module moves the broker's queues from the sessions of one split to those of another.

1. The new sessions subscribe, so from here on each message is queued twice.
2. One message, the marker, goes to all sessions.
3. What the old sessions have before the marker goes into the database, where its new owner finds
   it. What the new sessions have before the marker is dropped, unless no old session had it.
4. One transaction makes the new split the stored one, and then the old sessions are deleted.

Until that transaction the old sessions and the database have every message, so a handover that is
interrupted can be started afresh, or given up for the old split.
"""

import asyncio
import contextlib
import logging
import secrets
from collections import Counter
from collections.abc import AsyncIterator, Sequence

import aiomqtt

from strainwatch.monitor.common.tasks import background_tasks, run_all, wait_for_first
from strainwatch.monitor.config.schema import Config, MqttConfig
from strainwatch.monitor.mqtt.connect import connect
from strainwatch.monitor.mqtt.identity import client_id, self_addressed_topic, stored_broker_url
from strainwatch.monitor.mqtt.session import MqttMessage, Session
from strainwatch.monitor.shards.assignment import filters_of
from strainwatch.monitor.shards.split import Shard, Split
from strainwatch.storage import shards
from strainwatch.storage.database import Database
from strainwatch.storage.rows import QueuedMessage, StoredShard

log = logging.getLogger(__name__)

_MARKER, _LATE_MARKER = b"cut", b"after the cut"
_LATE_MARKER_SECONDS = 1.0
_MARKER_TIMEOUT_SECONDS = 20.0  # for a new session, which has next to nothing queued


class _SessionReader:
    """Reads a session's queued messages as far as the marker, which comes on `topic`."""

    session: Session  # set once connected, since connecting needs `put`

    def __init__(self, topic: str) -> None:
        self._marker_topic = topic
        self._waiting: list[MqttMessage] = []
        self._arrived = asyncio.Event()
        self._marker: MqttMessage | None = None

    def put(self, message: MqttMessage) -> None:
        if self._marker is None:
            if message.topic == self._marker_topic:
                self._marker = message
            else:
                self._waiting.append(message)
            self._arrived.set()

    async def batches(self) -> AsyncIterator[list[MqttMessage]]:
        """Yields batches, and acknowledges each when the next is asked for. Raises MqttError."""
        while self._waiting or self._marker is None:
            if not self._waiting:
                async with background_tasks(self._arrived.wait(), self.session.lost()) as tasks:
                    await wait_for_first(tasks)
            self._arrived.clear()
            batch, self._waiting = self._waiting, []
            yield batch
            self.session.acknowledge(*(one.packet_id for one in batch if one.packet_id))
        if self._marker.payload != _MARKER:
            raise aiomqtt.MqttError("a session's queue was full")
        if self._marker.packet_id:
            self.session.acknowledge(self._marker.packet_id)


class _Handover:
    """One attempt at a handover, up to the transaction that stores the new split."""

    def __init__(self, config: Config, database: Database, split: Split) -> None:
        """Fences out every shard. It blocks."""
        self._mqtt, self._split = config.mqtt, split
        self._marker_topic = self_addressed_topic(config.mqtt, secrets.token_hex(6))
        self._after = [
            StoredShard(
                number,
                secrets.token_hex(6),
                split.share(number),
                [*filters_of(config, Shard(number, split)), self._marker_topic],
                stored_broker_url(config.mqtt),
            )
            for number in range(split.count)
        ]
        self.sessions = [shard.session for shard in self._after]
        self._resplit = shards.Resplit(database, self.sessions)
        self.before = self._resplit.before
        self._old_split = Split.stored(self.before)
        self._own_topics = self_addressed_topic(config.mqtt, "")
        self._writing = asyncio.Lock()
        self.stored_count = 0

    async def run(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            old = [
                await self._open(stack, one.session, [self._marker_topic]) for one in self.before
            ]
            for shard, queue in zip(self.before, old, strict=True):
                warn_if_forgotten(self._mqtt, shard, queue.session)
            async with contextlib.AsyncExitStack() as new_stack:
                new = [await self._open(new_stack, s.session, s.subscribed) for s in self._after]
                new[0].session.post(self._marker_topic, _MARKER, qos=1)
                early = await self._read_new_sessions(new)
            await stack.enter_async_context(
                background_tasks(self._send_late_markers(old[0].session))
            )
            unmatched = Counter((one.topic, one.digest) for one in early)
            await run_all(self._drain(i, queue, unmatched) for i, queue in enumerate(old))
        # Keep the early messages that no old session had. The old sessions lack those on a new
        # topic, and a cluster of brokers may put the marker at a different point in each queue.
        lacking = []
        for one in reversed(early):
            if unmatched[one.topic, one.digest] > 0:
                unmatched[one.topic, one.digest] -= 1
                lacking.append(one)
        await self._store(lacking[::-1])
        await asyncio.to_thread(self._resplit.finish, self._after, self._split.owner_of)

    async def _open(
        self, stack: contextlib.AsyncExitStack, session: str, filters: list[str]
    ) -> _SessionReader:
        queue = _SessionReader(self._marker_topic)
        queue.session = await stack.enter_async_context(
            connect(self._mqtt, client_id=client_id(session), on_message=queue.put)
        )
        if refused := await queue.session.subscribe_to(filters):
            raise aiomqtt.MqttError(
                f"the broker refuses the subscription to {refused[0]!r}; check its access rules"
            )
        return queue

    async def _read_new_sessions(self, new: list[_SessionReader]) -> list[MqttMessage]:
        """Reads the new sessions as far as the marker, and returns the messages that each owns."""
        early: list[MqttMessage] = []

        async def read(number: int) -> None:
            async for batch in new[number].batches():
                # The shard's own subscription brings the retained ones again.
                live = (one for one in batch if not one.retained)
                early.extend(one for one in live if self._split.owner_of(one.topic) == number)

        try:
            await asyncio.wait_for(run_all(map(read, range(len(new)))), _MARKER_TIMEOUT_SECONDS)
        except TimeoutError:
            raise aiomqtt.MqttError(
                f"the broker passes on no message on {self._own_topics}+; check its access rules"
            ) from None
        return early

    async def _send_late_markers(self, session: Session) -> None:
        """Keeps sending a late marker, which shows that a full queue has dropped the real one.

        Such a queue would otherwise be read for ever.
        """
        while True:
            await asyncio.sleep(_LATE_MARKER_SECONDS)
            session.post(self._marker_topic, _LATE_MARKER, qos=1)

    async def _drain(
        self, number: int, queue: _SessionReader, unmatched: Counter[tuple[str, int]]
    ) -> None:
        """Stores an old session's own messages, and takes each off the count in `unmatched`."""
        watched = {topic for topic, _ in unmatched}
        async for batch in queue.batches():
            own = [one for one in batch if self._old_split.owner_of(one.topic) == number]
            for one in own:
                if one.topic in watched and (key := (one.topic, one.digest)) in unmatched:
                    unmatched[key] -= 1
            await self._store(own)

    async def _store(self, messages: Sequence[MqttMessage]) -> None:
        queued = [
            QueuedMessage(
                one.topic, one.payload, one.received, one.receipt, one.redelivered, one.retained
            )
            for one in messages
            # MQTT forbids a null in a topic, and so does PostgreSQL.
            if not (one.topic.startswith(self._own_topics) or "\0" in one.topic)
        ]
        if queued:
            async with self._writing:
                await asyncio.to_thread(self._resplit.store_messages, queued)
            self.stored_count += len(queued)


async def hand_over(config: Config, database: Database, split: Split) -> None:
    """Makes `split` the stored one. Raises MqttError and StorageError, and then loses nothing."""
    async with connect(config.mqtt):  # so that an outage leaves no trail of stray sessions
        pass
    handover = await asyncio.to_thread(_Handover, config, database, split)
    log.info("splitting the channels into %d, from %d", split.count, len(handover.before))
    try:
        await handover.run()
    except aiomqtt.MqttError:  # the new sessions are unused, and would fill up meanwhile
        await delete_sessions(config.mqtt, handover.sessions)
        await asyncio.to_thread(
            shards.forget_stray_sessions, database, handover.sessions, older_than=0
        )
        raise
    log.info("the split is done; %s queued messages are handed over", f"{handover.stored_count:,}")
    await delete_sessions(config.mqtt, [shard.session for shard in handover.before])


def warn_if_forgotten(mqtt: MqttConfig, shard: StoredShard, session: Session) -> None:
    """Logs a warning if the broker has not resumed a session that the shard had before."""
    if shard.broker and not session.resumed:
        cause = (
            "has lost the session" if shard.broker == stored_broker_url(mqtt) else "is a new broker"
        )
        log.warning(
            "%s %s, so what was queued at %s is not counted", mqtt.broker, cause, shard.broker
        )


async def delete_sessions(mqtt: MqttConfig, sessions: Sequence[str]) -> None:
    """Deletes sessions at the broker, with their queues. Raises MqttError."""
    for session in sessions:
        async with connect(mqtt, client_id=client_id(session), persistent=False):
            pass
