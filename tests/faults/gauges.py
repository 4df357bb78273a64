"""This module makes the rig's samples and messages. A seed decides both."""

import json
import struct
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from support.service import channel_table

LEVELS = {"warning": 0.3, "critical": 0.6, "failed": 1.0}
_BACKLOG_CHANCE, _BACKLOG_TICKS = 0.01, 150  # in each tick, and for how many it is kept back
_START, _RATE = 1.7e9, 1000.0


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Gauge:
    """A gauge that measures noise, in blocks that come twice, late, overlapping and retained.

    Now and then it keeps some back, and sends them long after their hole was given up.
    """

    def __init__(self, name, seed, rms, *, rosette=False, binary=False, restarts=0.0, gaps=0.0):
        """`restarts` and `gaps` are chances in each tick."""
        self.name, self._rms, self._binary = name, rms, binary
        self._restarts, self._gaps = restarts, gaps
        self._topics = [f"rig/{name}/{leg}" for leg in "abc"] if rosette else [f"rig/{name}"]
        fan = {"layout": "rosette-45", "planes": 6} if rosette else {}
        self.table = channel_table(name, topic=self._topics, **fan)
        self.options = [f"--{key}={value}" for key, value in fan.items()]
        self._random = np.random.default_rng([seed, *name.encode()])
        self._run, self._index = 1, 0
        self._tail = np.empty((0, len(self._topics)))  # the latest samples, for an overlap
        self._recent = deque(maxlen=100)
        self._backlog, self._backlog_age = [], 0
        self.blocks, self.samples, self.missing, self.irregularities = [], 0, 0, Counter()

    def tick(self):
        """Returns the next messages. They leave no hole but a deliberate gap, and end after it."""
        if self._index and self._happens("rig restarts", self._restarts):
            self._run, self._index, self._tail = self._run + 1, 0, self._tail[:0]
        if self.blocks and self._happens("gaps", self._gaps):
            size = int(self._random.integers(1, 300))
            self._index, self._tail = self._index + size, self._tail[:0]
            self.missing += size
        if self.blocks and not self._backlog and self._happens("late backlogs", _BACKLOG_CHANCE):
            self._tail = self._tail[:0]
            self._backlog = [m for _ in range(20) for m in self._measure(is_live=False)]
        messages = self._measure()
        if self._happens("reorderings", 0.1):
            messages = self._measure() + messages
            messages = self._measure() + messages
        self._recent += messages
        if self._happens("duplicates", 0.1):
            again = self._recent[self._random.integers(len(self._recent))]
            messages.insert(self._random.integers(1, len(messages) + 1), again)
        self._backlog_age += bool(self._backlog)
        return messages + (self.take_backlog() if self._backlog_age > _BACKLOG_TICKS else [])

    def take_backlog(self):
        backlog, self._backlog, self._backlog_age = self._backlog, [], 0
        return backlog

    def _happens(self, what, chance):
        happens = bool(self._random.random() < chance)
        self.irregularities[what] += happens
        return happens

    def _measure(self, is_live=True):
        shape = self._random.integers(1, 200), len(self._topics)
        block = self._random.normal(0, self._rms, shape)
        block = block.astype(np.float32).astype(float) if self._binary else block
        self.blocks.append(block)
        self.samples += len(block)
        messages = []
        for leg, topic in enumerate(self._topics):
            old = self._tail[: len(self._tail) * self._happens("overlaps", 0.1), leg]
            payload = self._encode(self._index - len(old), np.concatenate([old, block[:, leg]]))
            is_retained = is_live and self._happens("retained messages", 0.05)
            messages.append(Message(topic, payload, is_retained))
        self._index += len(block)
        self._tail = np.concatenate([self._tail, block])[-self._random.integers(1, 150) :]
        self._tail = self._tail if is_live else self._tail[:0]
        return messages

    def _encode(self, index, samples):
        if self._binary:  # dated and in single precision, so that most take the short cut
            facts = self._run, index, _START + index / _RATE, _RATE
            return struct.pack("<4sHHQqdd", b"SWB1", 3, 1, *facts) + samples.astype("<f4").tobytes()
        return json.dumps({"run": self._run, "index": index, "samples": samples.tolist()}).encode()


class BareGauge:
    """A gauge that sends one number in each message, with no index and no time.

    No two of its numbers are equal, so the archive shows how often each was counted, and when.
    """

    name, topic = "bare", "rig/bare"
    table = channel_table(name, despike="remove")  # with which the archive keeps every sample

    def __init__(self):
        self.values = []

    @property
    def samples(self):
        return len(self.values)

    def tick(self):
        size = 500 + self.samples / 1024
        self.values += (new := [size, -size])
        return [Message(self.topic, repr(value).encode()) for value in new]

    def take_backlog(self):
        return []


class Lug:
    """A part that is loaded only on demand. Each of three overloads raises its next alert."""

    options, missing = (), 0

    def __init__(self, name):
        self.name, self.blocks, self.samples = name, [], 0
        self.table = channel_table(name)

    def overload(self):
        samples = [-8000.0, 8000.0] * 560  # 36% of its life
        payload = json.dumps({"run": 1, "index": self.samples, "samples": samples})
        self.blocks.append(np.array(samples)[:, np.newaxis])
        self.samples += len(samples)
        return Message(f"rig/{self.name}", payload.encode())
