"""This module manages the embedded broker's queue, through the protocol of NATS itself.

NATS keeps a message until each consumer that wants it has acknowledged it. The service's consumer
exists before the broker first listens, and wants every topic. So whatever the broker confirms is
kept. Each message has a number, and each commit stores that of its last message.
"""

import asyncio
import contextlib
import json
import logging
import os
import secrets
from collections.abc import AsyncIterator, Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import aiomqtt
import nats.errors
from nats.aio.client import Client
from nats.js import JetStreamManager, api
from nats.js.errors import NotFoundError

from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.embedded.subjects import QUEUED_PREFIX, STREAM, topic_of
from strainwatch.monitor.mqtt.session import MAX_IN_FLIGHT

log = logging.getLogger(__name__)

MAX_KEPT_BYTES = 200_000_000  # of counted messages, for other clients that have yet to get them
_PURGE_FROM, _PURGE_TO = 0.8, 0.6  # as shares of that
_CONSUMER_PREFIX = "strainwatch-"
_SESSIONS = "$MQTT_sess"  # the stream of the MQTT sessions
# The broker's replies come under this. Its `$` keeps them from clients that subscribe to `#`.
_INBOX_PREFIX = "$STRAINWATCH"
_NEVER_SECONDS = 1e9
_MAX_REQUEST_SECONDS = 60.0


class _Client(Client):
    """A NATS client that closes cleanly when its connection breaks."""

    async def _process_op_err(self, e: Exception) -> None:
        # nats-py would try to send what is pending, fail, and leave its tasks running.
        self._pending, self._pending_data_size = [], 0
        await super()._process_op_err(e)


class Numbering(NamedTuple):
    """How the queue's messages are numbered. It is stored as JSON in the queue's folder.

    NATS uses numbers again if it has lost its last messages, as it can in a power cut. The queue
    then gets a new `id`, so that a stored number is never taken for another message's.
    """

    id: str
    start: int  # no message up to this number is the service's to count
    resent_up_to: int = 0  # an earlier version's MQTT session may have counted those up to here


class QueueUsage(NamedTuple):
    """How full the queue is, and how many messages it has ever stored."""

    share: float  # of its limit
    stored: int


class Queue:
    """The service's place in the embedded broker's queue.

    `received` and `committed` are the numbers of the last messages that the service has got, and
    has made durable.
    """

    def __init__(
        self, mqtt: MqttConfig, folder: Path, session: str, position: tuple[str, int] | None
    ) -> None:
        """`session` is the service's MQTT client id, and `position` what it last committed."""
        self._login = {"user": mqtt.username, "password": mqtt.password} if mqtt.password else {}
        self._folder, self._session = folder, session
        self.numbering = Numbering(*position) if position else Numbering("", 0)
        self.received = self.committed = self.numbering.start
        self.port = 0  # of NATS's own protocol; 0 while the broker starts
        self.limit = 0  # bytes
        self._purged_up_to = 0

    @contextlib.asynccontextmanager
    async def connect(self, port: int) -> AsyncIterator[Client]:
        """Yields a connection that does not reconnect. Its errors are raised as MqttError."""

        async def note(error: Exception) -> None:
            log.debug("NATS: %r", error)

        client = _Client()
        try:
            await client.connect(
                f"nats://127.0.0.1:{port}",
                error_cb=note,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                inbox_prefix=_INBOX_PREFIX,
                **self._login,  # type: ignore[arg-type]
            )
            yield client
        except (nats.errors.Error, OSError) as error:
            raise aiomqtt.MqttError(f"its queue cannot be read: {error!r}") from None
        finally:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), 1)

    async def prepare(self, port: int) -> None:
        """Finds the service's place. Call it after each start, before any rig can publish."""
        async with self.connect(port) as client:
            streams = client.jsm(timeout=_MAX_REQUEST_SECONDS)
            try:
                stream = await streams.stream_info(STREAM)
            except NotFoundError:  # NATS would make it only when the first client connects
                stream = await streams.add_stream(
                    name=STREAM,
                    subjects=[f"{QUEUED_PREFIX}>"],
                    retention=api.RetentionPolicy.INTEREST,
                )
            last, consumers = stream.state.last_seq, await streams.consumers_info(STREAM)
            own = [one for one in consumers if one.name.startswith(_CONSUMER_PREFIX)]
            stored = await asyncio.to_thread(self._read_numbering)
            if stored is None:
                earlier = await self._consumers_of_the_session(streams, consumers)
                numbering = _first_numbering(earlier + own, last)
            elif last < (self.received if stored.id == self.numbering.id else stored.start):
                numbering = Numbering(secrets.token_hex(8), last)
            else:
                numbering = stored
            if numbering != stored:
                await asyncio.to_thread(self._write_numbering, numbering)
            if numbering.id != self.numbering.id:
                # Another database may have counted on since the numbering began.
                done = min(map(_acknowledged, own), default=0) if numbering == stored else 0
                self.received = self.committed = min(max(numbering.start, done), last)
            self.numbering, self._purged_up_to = numbering, 0
            await self.new_consumer(client)

    async def new_consumer(self, client: Client) -> str:
        """Returns the name of a new consumer, which begins after the last committed message.

        A consumer cannot be sent back. The old one goes only now, or NATS would drop its messages.
        """
        streams, name = (
            client.jsm(timeout=_MAX_REQUEST_SECONDS),
            _CONSUMER_PREFIX + secrets.token_hex(6),
        )
        await streams.add_consumer(
            STREAM,
            durable_name=name,
            deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=self.committed + 1,
            ack_policy=api.AckPolicy.ALL,
            ack_wait=_NEVER_SECONDS,  # a message comes again only to a new consumer, and in order
            max_ack_pending=MAX_IN_FLIGHT,
        )
        for other in await streams.consumers_info(STREAM):
            if other.name.startswith(_CONSUMER_PREFIX) and other.name != name:
                await streams.delete_consumer(STREAM, other.name)
        return name

    async def trim(self, client: Client, is_alert: Callable[[str], bool]) -> QueueUsage:
        """Drops the oldest counted messages, if absent subscribers make the queue keep too many.

        `is_alert` tells the topics whose messages such subscribers keep.
        """
        streams = client.jsm(timeout=_MAX_REQUEST_SECONDS)
        state = (await streams.stream_info(STREAM)).state
        room, first = min(MAX_KEPT_BYTES, self.limit // 4), max(state.first_seq, self._purged_up_to)
        if state.bytes > _PURGE_FROM * room and first <= self.committed:
            kept = int((state.last_seq - first) * _PURGE_TO * room / state.bytes)
            before = min(state.last_seq - kept, self.committed + 1)
            subjects = (await streams.stream_info(STREAM, subjects_filter=">")).state.subjects or {}
            for subject in _filters_without_alerts(subjects, is_alert) if before > first else ():
                await streams.purge_stream(STREAM, seq=before, subject=subject)
            self._purged_up_to = before
        return QueueUsage(state.bytes / self.limit, state.last_seq)

    async def _consumers_of_the_session(
        self, streams: JetStreamManager, consumers: list[api.ConsumerInfo]
    ) -> list[api.ConsumerInfo]:
        """Returns the consumers through which an earlier version's MQTT session read the queue."""
        with contextlib.suppress(NotFoundError):
            sessions = (await streams.stream_info(_SESSIONS, subjects_filter=">")).state.subjects
            for subject in sessions or ():
                session = json.loads((await streams.get_last_msg(_SESSIONS, subject)).data or "{}")
                if session.get("id") == self._session:
                    names = {one["durable_name"] for one in (session.get("cons") or {}).values()}
                    return [one for one in consumers if one.name in names]
        return []

    def _read_numbering(self) -> Numbering | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            return Numbering(**json.loads((self._folder / "numbering.json").read_bytes()))
        return None

    def _write_numbering(self, numbering: Numbering) -> None:
        with (draft := self._folder / "numbering.new").open("w") as file:
            json.dump(numbering._asdict(), file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._folder / "numbering.json")
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _acknowledged(consumer: api.ConsumerInfo) -> int:
    """Returns the number up to which a consumer needs no message."""
    floor = consumer.ack_floor.stream_seq if consumer.ack_floor else 0
    return max(floor, (consumer.config.opt_start_seq or 1) - 1)


def _first_numbering(earlier: list[api.ConsumerInfo], last: int) -> Numbering:
    """Returns a numbering that goes on from these consumers, or else after the `last` message."""
    in_doubt = [
        one.delivered.stream_seq for one in earlier if one.num_ack_pending and one.delivered
    ]
    start = min(map(_acknowledged, earlier), default=last)
    return Numbering(secrets.token_hex(8), min(start, last), max(in_doubt, default=0))


def _filters_without_alerts(subjects: Iterable[str], is_alert: Callable[[str], bool]) -> set[str]:
    """Returns a few filters that cover all the subjects but those of alerts."""
    paths = {tuple(subject.split(".")) for subject in subjects}
    depth = QUEUED_PREFIX.count(".")
    alerts = {path for path in paths if is_alert(topic_of(".".join(path[depth:])))}
    shared = {path[:length] for path in alerts for length in range(len(path))}
    filters = set()
    for path in paths - alerts:
        own = next((path[:n] for n in range(depth, len(path)) if path[:n] not in shared), None)
        filters.add(".".join((*own, ">") if own else path))
    return filters
