"""This module publishes one-second blocks of many gauges, to a service on one core."""

import asyncio
import os
import struct
import tempfile
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
from harness import Floats, band_limited, require
from in_process import RATE
from numpy.typing import NDArray
from relay import Relay, publish_packet, publisher

from support.servers import Mosquitto, free_port, wait_for
from support.service import Service, channel_table, figures, reference

MODELS = ["esd", "ifd"]
# Saving a backlog that only a benchmark builds up would stall the broker.
BROKER = "allow_anonymous true\nautosave_interval 3600"
_DISTINCT_BLOCKS = 4096


@contextmanager
def folder_on_disk() -> Iterator[Path]:
    """Yields a new folder in the current one, since the temporary folder may be in memory."""
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as made:
        yield Path(made).resolve()


def signal_blocks(gauges: int, format_: str) -> NDArray[np.floating]:
    """Returns the blocks × samples × gauges that all channels send, as exact as the format is."""
    signals = [band_limited(_DISTINCT_BLOCKS * RATE, seed=gauge) for gauge in range(gauges)]
    blocks = np.column_stack(signals).reshape(-1, RATE, gauges)
    return blocks.astype("<f4") if format_ == "binary" else blocks.round(2)


def signal_of(blocks: NDArray[np.floating], channel: int, seconds: int) -> Floats:
    """Returns what a channel sends in its first seconds."""
    numbers = np.arange(channel, channel + seconds) % _DISTINCT_BLOCKS
    return np.concatenate(blocks[numbers]).astype(np.float64)


class Rigs:
    """Publishes the same long signal on every channel, each from a different starting point."""

    def __init__(self, channels: int, gauges: int, format_: str, broker: asyncio.Transport) -> None:
        self.topics = [f"rig/c{channel}" for channel in range(channels)]
        self.sent: dict[str, list[float]] = {topic: [] for topic in self.topics}
        self._broker, self._is_binary, self.seconds = broker, format_ == "binary", 0
        self._blocks = signal_blocks(gauges, format_)
        self._encoded = [
            block.tobytes() if self._is_binary else orjson.dumps(block.ravel().tolist())
            for block in self._blocks
        ]
        self._start = time.time()

    def signal(self, channel: int) -> Floats:
        return signal_of(self._blocks, channel, self.seconds)

    async def publish(self, seconds: int, *, together: bool = False) -> None:
        """Publishes a block a second on each channel, all at once or spread over the second."""
        start, count = time.monotonic() + 0.1, len(self.topics)
        for second in range(seconds):
            for channel, topic in enumerate(self.topics):
                due = start + second + (0 if together else channel / count)
                if (wait := due - time.monotonic()) > 0:
                    await asyncio.sleep(wait)
                self.sent[topic].append(due)  # so a publisher that lags counts against the service
                self._broker.write(self._packet(channel))
            self.seconds += 1
            await asyncio.sleep(start + second + 0.9 - time.monotonic())

    def _packet(self, channel: int) -> bytes:
        index, when = self.seconds * RATE, self._start + self.seconds
        samples = self._encoded[(channel + self.seconds) % _DISTINCT_BLOCKS]
        if self._is_binary:
            gauges = self._blocks.shape[2]
            payload = struct.pack("<4sHHQqdd", b"SWB1", 3, gauges, 1, index, when, RATE) + samples
        else:
            facts = {"run": "1", "index": index, "time": when, "rate": RATE}
            payload = orjson.dumps(facts | {"samples": orjson.Fragment(samples)})
        number = self.seconds * len(self.topics) + channel
        return publish_packet(self.topics[channel], payload, number)


class Installation(NamedTuple):
    """A service that is held to the last core, and the rigs that feed it through Mosquitto."""

    service: Service
    rigs: Rigs
    relay: Relay
    settings: dict[str, Any]  # of each channel's analysis
    core: int

    async def start(self) -> None:
        own = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {self.core})  # which a child inherits
        self.service.launch()
        os.sched_setaffinity(0, own)
        await asyncio.to_thread(wait_for, lambda: self.service.health() == 200, "serve", 600)

    async def check(self) -> None:
        """Waits until every sample is shown, and compares some channels with their files'."""
        rigs = self.rigs
        for _ in range(600):
            answer = await asyncio.to_thread(self.service.get, "/api/v1/channels")
            channels = answer.json()["channels"]
            if is_done := all(channel["samples"] == rigs.seconds * RATE for channel in channels):
                break
            await asyncio.sleep(1)
        require(is_done and len(channels) == len(rigs.topics), "not every sample was counted")
        for number in {0, len(channels) // 2, len(channels) - 1}:
            offline = reference(rigs.signal(number), **self.settings)
            require(figures(channels[number]) == offline, f"channel {number} and its analysis")


@asynccontextmanager
async def installation(
    channels: int,
    format_: str = "binary",
    *,
    rosettes: bool = False,
    tables: str = "",
    own_keys: Sequence[Mapping[str, Any]] = (),
) -> AsyncIterator[Installation]:
    """Yields a running installation. Everything but the service keeps off the service's core.

    Its configuration begins with `tables`, and its first channels have their `own_keys`.
    """
    settings: dict[str, Any] = {"models": MODELS} | ({"layout": "rosette-45"} if rosettes else {})
    keys = settings | ({"field": ["1", "2", "3"]} if rosettes else {})
    for number, own in zip_longest(range(channels), own_keys, fillvalue={}):
        tables += channel_table(f"c{number}", **keys, **own)
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:-1] or cores)
    with folder_on_disk() as folder, Mosquitto(folder, BROKER) as broker:
        relay, port = Relay(broker.port), free_port()
        async with await asyncio.start_server(relay.serve, "127.0.0.1", port):
            service = Service(folder / "service", tables, f"mqtt://127.0.0.1:{port}")
            transport = await publisher(broker.port)
            rigs = Rigs(channels, 3 if rosettes else 1, format_, transport)
            try:
                await (made := Installation(service, rigs, relay, settings, cores[-1])).start()
                yield made
            finally:
                transport.close()
                await asyncio.to_thread(service.close, show_log=False)
                os.sched_setaffinity(0, cores)
