"""This module is the rig of the fault tests."""

import threading
import time
from collections import Counter, deque
from contextlib import contextmanager, suppress

import paho.mqtt.client as paho

from support.servers import wait_for

_TICK_SECONDS = 0.08
_MAX_IN_FLIGHT = 20
_MAX_ANSWER_SECONDS = 3.0  # after which the rig connects again


class RetryingRig:
    """A rig that keeps measuring, and sends each message until the broker has confirmed it."""

    def __init__(self, port, gauges):
        self._port, self._gauges = port, gauges
        self._unsent, self._in_flight = deque(), {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._made = self.confirmed = self.connections = 0
        self.resent = Counter()  # how often each message was sent again, for want of an answer
        self._measuring = True
        self._threads = [threading.Thread(target=job) for job in (self._measure, self._publish)]
        for thread in self._threads:
            thread.start()

    def send(self, *messages):
        with self._lock:
            self._queue(messages)

    def finish(self):
        """Stops measuring, and waits until the broker has confirmed everything."""
        with self._lock:
            self._measuring = False
            self._queue([message for gauge in self._gauges for message in gauge.take_backlog()])
        wait_for(lambda: self.confirmed == self._made, "the broker's confirmations", 120)

    @contextmanager
    def paused(self):
        self.finish()
        try:
            yield
        finally:
            self._measuring = True

    def close(self):
        self._closed.set()
        for thread in self._threads:
            thread.join()

    def _queue(self, messages):
        self._made += len(messages)
        self._unsent += messages

    def _measure(self):
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                if self._measuring:
                    self._queue([message for gauge in self._gauges for message in gauge.tick()])

    def _publish(self):
        while not self._closed.wait(0.1):
            client = paho.Client(paho.CallbackAPIVersion.VERSION2)
            client.on_publish = self._on_confirmation
            with suppress(OSError):
                client.connect("127.0.0.1", self._port)
                self.connections += 1
                self._use(client)
            if connection := client.socket():
                connection.close()
            self._unsent.extendleft(reversed(self._in_flight.values()))
            self.resent.update(self._in_flight.values())
            self._in_flight.clear()

    def _use(self, client):
        self._answered_at = time.monotonic()
        while not self._closed.is_set() and client.loop(0.01) == paho.MQTT_ERR_SUCCESS:
            if client.is_connected() and not self._in_flight:
                self._answered_at = time.monotonic()
            if time.monotonic() - self._answered_at > _MAX_ANSWER_SECONDS:
                return
            while client.is_connected() and self._unsent and len(self._in_flight) < _MAX_IN_FLIGHT:
                topic, payload, retain = message = self._unsent.popleft()
                self._in_flight[client.publish(topic, payload, 1, retain).mid] = message

    def _on_confirmation(self, client, data, packet, *_):
        del self._in_flight[packet]
        self.confirmed += 1
        self._answered_at = time.monotonic()
