"""This module has the MQTT client, which acknowledges a message only when it is told to.

aiomqtt acknowledges on receipt, which loses the messages in hand at a crash. paho takes several
system calls for each message, and another for its acknowledgement. So the socket is read here, and
paho gets only the other packets. No other file uses the internals of these two libraries.
"""

import asyncio
import contextlib
import hashlib
import io
import logging
import socket
import ssl
import time
import zlib
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple, Protocol, Self

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from strainwatch.monitor.common.addresses import BrokerUrl
from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.mqtt.broker_limits import NEVER_EXPIRES, BrokerLimits
from strainwatch.monitor.mqtt.packets import PacketBuffer, acknowledgements

log = logging.getLogger(__name__)

MAX_IN_FLIGHT = 1000  # messages that the broker may send before the first is acknowledged
PACKET_ID_BITS = 16
# A dense stream is read at intervals, because each read interrupts the thread that counts. It is
# dense if so many messages were last acknowledged at once, which a small window never allows.
_DENSE_MESSAGES, _READ_INTERVAL_SECONDS = 400, 0.025
_FEW_MESSAGES = 20  # in one read, which shows that no queue waits at the broker
_MAX_SEND_SECONDS = 30.0
_MAX_FILTERS_PER_PACKET = 8  # as AWS IoT Core allows


class MessageSource(Protocol):
    """Where a message came from: a `Session`, or the embedded broker's queue."""

    tag: int  # see `Session`
    may_renumber: bool
    queue_id: str | None  # of the embedded broker's queue, whose numbers then serve as packet ids

    def acknowledge(self, *packet_ids: int) -> None: ...

    def pause(self, paused: bool) -> None: ...


class MqttMessage(NamedTuple):
    """A received MQTT message."""

    topic: str
    payload: bytes
    received: float = 0.0  # Unix seconds
    packet_id: int = 0  # the packet id; 0 where the broker wants no acknowledgement
    redelivered: bool = False
    retained: bool = False
    session: MessageSource | None = None

    @property
    def receipt(self) -> int:
        """The packet id, with the session's `tag` in the bits above it.

        Together with `digest`, it tells whether a later message is a redelivery of this one.
        """
        if self.session is None:
            return self.packet_id
        return self.packet_id % (1 << PACKET_ID_BITS) | self.session.tag << PACKET_ID_BITS

    @property
    def digest(self) -> int:
        """A 48-bit hash of the payload."""
        return int.from_bytes(hashlib.blake2b(self.payload, digest_size=6).digest())


class RefusedMessageError(aiomqtt.MqttError):
    """The broker turned a message down. Only MQTT 5 can say so."""


class Session(aiomqtt.Client):
    """One connection to a broker. It does not reconnect.

    With a `client_id`, the broker keeps the subscriptions and the queue between connections, unless
    `persistent` is false. `keeps_packet_ids` says whether the broker redelivers a message under the
    packet id that it first had.
    """

    def __init__(
        self,
        url: BrokerUrl,
        *,
        tls: ssl.SSLContext | None = None,
        protocol: str = "3.1.1",
        client_id: str | None = None,
        persistent: bool = True,
        will: aiomqtt.Will | None = None,
        keepalive: int = 30,
        keeps_packet_ids: bool = False,
        on_message: Callable[[MqttMessage], None] = lambda _: None,
    ) -> None:
        persistent = persistent and client_id is not None
        options: dict[str, Any] = {"clean_session": not persistent}
        if protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = NEVER_EXPIRES if persistent else 0
            properties.ReceiveMaximum = MAX_IN_FLIGHT
            options = {"protocol": aiomqtt.ProtocolVersion.V5, "properties": properties}
            options["clean_start"] = not persistent
        super().__init__(
            *url.address,
            username=url.username,
            password=url.password,
            identifier=client_id,
            will=will,
            keepalive=keepalive,
            tls_context=tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self._client.manual_ack_set(True)
        self._client._sock_recv = self._feed_paho  # type: ignore[method-assign]
        self._buffer = PacketBuffer(with_properties=protocol == "5")
        self._for_paho = io.BytesIO()
        self._message_callback = on_message
        self._paused = False
        self._is_dense, self._messages_read = False, 0
        self._sending: dict[int, asyncio.Future[ReasonCode]] = {}
        self.resumed = False  # whether the broker still had a session for the client id
        # A hash of the client id from 1 to 32,767, which tells one session's packet ids from
        # another's. It is 0 where a redelivery may come with another packet id.
        self.tag = 1 + zlib.crc32(f"{client_id}".encode()) % 0x7FFF if keeps_packet_ids else 0
        self.queue_id: str | None = None
        self.limits = BrokerLimits()
        # RabbitMQ numbers the packets of each connection from 1, also those that it redelivers.
        self.may_renumber = False

    async def __aenter__(self) -> Self:
        disconnected = self._disconnected
        try:
            await super().__aenter__()
        except BaseException:
            self._close()
            raise
        self._disconnected = disconnected  # aiomqtt forgets an end that came with the CONNACK
        return self

    async def __aexit__(self, *error: Any) -> None:
        try:
            await super().__aexit__(*error)
        finally:
            self._close()

    @property
    def is_lost(self) -> bool:
        return self._disconnected.done()

    async def lost(self) -> None:
        """Waits until the connection breaks, and then raises MqttError."""
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError(str(self._disconnected.exception() or "the broker disconnected"))

    async def subscribe_to(self, filters: list[str], qos: int = 1) -> list[str]:
        """Subscribes to the filters. Returns those that the broker refuses."""
        refused, qos = [], min(qos, self.limits.max_qos)
        codes: list[int | ReasonCode] = []
        for at in range(0, len(filters), _MAX_FILTERS_PER_PACKET):
            some = filters[at : at + _MAX_FILTERS_PER_PACKET]
            codes += await self._unless_lost(self.subscribe([(one, qos) for one in some]))
        for topic, code in zip(filters, codes, strict=False):
            granted = code.value if isinstance(code, ReasonCode) else code
            if granted >= 0x80:
                refused.append(topic)
            elif granted < qos:
                log.warning("the broker grants only QoS 0 on %r, so a crash loses samples", topic)
        return refused

    async def unsubscribe_from(self, filters: list[str]) -> None:
        for at in range(0, len(filters), _MAX_FILTERS_PER_PACKET):
            await self._unless_lost(self.unsubscribe(filters[at : at + _MAX_FILTERS_PER_PACKET]))

    async def _unless_lost(self, request: Coroutine[Any, Any, Any]) -> Any:
        """Awaits the broker's answer. aiomqtt alone would wait on after a disconnection."""
        async with background_tasks(request, self.lost()) as tasks:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return (tasks[0] if tasks[0].done() else tasks[1]).result()

    async def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Publishes with QoS 1 where that is allowed. Raises at a refusal or a lost connection."""
        qos, retain = min(self.limits.max_qos, 1), retain and self.limits.retains
        packet = self._client.publish(topic, payload, qos, retain).mid
        answer = self._sending[packet] = self._loop.create_future()
        try:
            ends: list[asyncio.Future[Any]] = [answer, self._disconnected]
            await asyncio.wait(ends, timeout=_MAX_SEND_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._sending[packet]
        if not answer.done():
            raise aiomqtt.MqttError("the broker did not confirm a message")
        if answer.result().is_failure:
            raise RefusedMessageError(f"the broker refused a message: {answer.result()}")

    def post(self, topic: str, payload: bytes, qos: int = 0) -> None:
        """Publishes without waiting for the broker's answer."""
        self._client.publish(topic, payload, min(qos, self.limits.max_qos))

    def acknowledge(self, *packet_ids: int) -> None:
        """Acknowledges the messages with these packet ids.

        Does nothing once the connection is gone, since a packet id means nothing on another.
        """
        self._is_dense = len(packet_ids) >= _DENSE_MESSAGES
        if packet_ids and not self._disconnected.done():
            # As one entry of paho's queue, so that no other packet cuts into a partial write.
            data = acknowledgements(packet_ids)
            self._client._packet_queue(paho.PUBACK, data, packet_ids[-1], 1)

    def pause(self, paused: bool) -> None:
        """Stops or resumes reading, so that the broker holds what the service has no room for."""
        connection = self._client.socket()
        if paused == self._paused or connection is None:
            return
        self._paused = paused
        if paused:
            self._loop.remove_reader(connection.fileno())
        else:
            self._loop.add_reader(connection.fileno(), self._read)
            self._loop.call_soon(self._read)  # the socket does not signal what is already read

    def _read(self) -> None:
        self._messages_read = 0
        try:
            self._dispatch_packets()  # what a pause has left
            while not self._paused and isinstance(sock := self._client.socket(), socket.socket):
                is_open = self._receive(sock)
                self._dispatch_packets()
                # A paused session finds the end again when it resumes.
                if not (is_open or self._paused) and self._client.socket():
                    self._client._loop_rc_handle(paho.MQTT_ERR_CONN_LOST)
                # TLS can hold decrypted bytes that the socket no longer signals.
                if not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
                    break
        except Exception as error:
            self._fail_connection(error)
        should_rest = self._is_dense and self._messages_read < _FEW_MESSAGES
        if should_rest and not self._paused and (connection := self._client.socket()):
            self._loop.remove_reader(connection.fileno())
            self._loop.call_later(_READ_INTERVAL_SECONDS, self._resume_reading, connection)

    def _resume_reading(self, connection: "paho.SocketLike") -> None:
        if not self._paused and connection is self._client.socket():
            self._loop.add_reader(connection.fileno(), self._read)

    def _receive(self, sock: socket.socket) -> bool:
        """Reads from the socket as much as the buffer takes. Returns False once it has ended."""
        free_space = self._buffer.free_space()
        try:
            while count := sock.recv_into(free_space):
                self._buffer.advance(count)
                # Tell paho that the broker is alive, or it gives up on the answer to its ping when
                # that waits behind a queue. paho 2.1 and 2.2 name the attribute differently.
                now = time.monotonic()
                vars(self._client).update(_last_msg_in=now, _last_bytes_received=now)
                free_space = free_space[count:]
                if not (free_space and isinstance(sock, ssl.SSLSocket)):  # one TLS record a call
                    return True
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return True
        except OSError as error:
            self._logger.error("failed to receive on socket: %s", error)
        return False

    def _dispatch_packets(self) -> None:
        if self._paused or self._client.socket() is None:
            return
        received = time.time()
        for packet in self._buffer:
            if isinstance(packet, bytes):
                self._for_paho = io.BytesIO(packet)
                self._client.loop_read()
                if self._client.socket() is None:
                    return
            else:
                topic, payload, number, redelivered, retained = packet
                if redelivered and number == 1:
                    self.may_renumber = True
                self._messages_read += 1
                self._message_callback(
                    MqttMessage(topic, payload, received, number, redelivered, retained, self)
                )
            if self._paused:
                return

    def _feed_paho(self, bufsize: int) -> bytes:
        """Stands in for paho's own reading of the socket."""
        if data := self._for_paho.read(bufsize):
            return data
        raise BlockingIOError

    def _close(self) -> None:
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.done():
                future.cancel()
            elif not future.cancelled():
                future.exception()  # or asyncio logs it as never retrieved

    def _on_socket_open(self, client: Any, data: Any, sock: Any) -> None:
        """Watches the socket for reading, unless the attempt to connect was cancelled meanwhile.

        paho connects in a thread, which goes on after a cancellation.
        """

        def watch() -> None:
            if self._disconnected.cancelled():
                self._close()
            elif client.socket() is sock:
                self._loop.add_reader(sock.fileno(), self._read)
                self._misc_task = self._loop.create_task(self._misc_loop())  # sends the pings

        self._loop.call_soon_threadsafe(watch)

    def _on_socket_register_write(self, client: Any, data: Any, sock: Any) -> None:
        """Watches the socket for writing, if it is still open.

        aiomqtt would watch its file descriptor, which another socket may have by then.
        """

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                self._fail_connection(error)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _fail_connection(self, error: Exception) -> None:
        if not self._disconnected.done():
            self._disconnected.set_exception(error)

    def _on_connect(self, client: Any, data: Any, flags: paho.ConnectFlags, *rest: Any) -> None:
        self.resumed, self.limits = flags.session_present, BrokerLimits.of(rest[-1])
        if self.limits.keepalive is not None:  # paho would keep to its own
            self._client._keepalive = self.limits.keepalive
        super()._on_connect(client, data, flags, *rest)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait for its timeout
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection"))
        super()._on_disconnect(*arguments)

    def _on_publish(self, client: Any, data: Any, mid: int, code: ReasonCode, *_: Any) -> None:
        if (answer := self._sending.get(mid)) and not answer.done():
            answer.set_result(code)

    def _on_message(self, client: Any, userdata: Any, message: paho.MQTTMessage) -> None:
        """Takes the few messages that `PacketBuffer` leaves to paho, such as those of QoS 2."""
        topic = ""
        with contextlib.suppress(UnicodeDecodeError):
            topic = message.topic
        packet = message.mid if message.qos else 0
        flags = bool(message.dup), bool(message.retain)
        self._message_callback(
            MqttMessage(topic, bytes(message.payload), time.time(), packet, *flags, self)
        )
