"""This module runs the service's engine in the benchmark's own process, without a broker."""

import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from harness import Floats, require

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.engine import Engine
from strainwatch.monitor.mqtt.session import MqttMessage
from strainwatch.monitor.parts.recent import RecentRecord
from strainwatch.storage.database import Database

RATE = 1000  # Hz


def binary_message(index: int, when: float, samples: bytes, rate: float = RATE) -> bytes:
    """Returns a native binary message of run 1. `samples` holds one gauge as float32."""
    return struct.pack("<4sHHQqdd", b"SWB1", 3, 1, 1, index, when, rate) + samples


class InProcessService:
    """Gives messages straight to an `Engine`, and commits them."""

    def __init__(self, config: Config, database: Database, rate: float) -> None:
        self._engine, self._rate, self.sent = Engine(config, database, []), rate, 0
        self._topics = [channel.topic[0] for channel in config.channels]
        self.start = time.time() - 86_400  # the time of the first sample

    def send(self, blocks: list[Floats]) -> None:
        """Sends each block to every channel, with one commit for each block."""
        engine = self._engine
        for block in blocks:
            when = self.start + self.sent / self._rate
            payload = binary_message(self.sent, when, block.astype("<f4").tobytes(), self._rate)
            engine.process([MqttMessage(t, payload) for t in self._topics], Clock(0))
            engine.commit()
            while engine.has_background_work:
                engine.run_background_work(Clock(0))
                engine.commit()
            self.sent += len(block)

    def save_all(self) -> dict[str, RecentRecord]:
        """Counts and saves all that waits, as a stop does. Returns the channels' records."""
        while self._engine.save_some():
            self._engine.commit()
        return self._engine.recent


@contextmanager
def in_process_service(config: Config, rate: float = RATE) -> Iterator[InProcessService]:
    """Yields the service, and checks afterwards that it has counted every sample."""
    with closing(Database(config.storage.url)) as database:
        yield (service := InProcessService(config, database, rate))
        counted = {record.part.summary["samples"] for record in service.save_all().values()}
        require(counted == {service.sent}, "samples sent and counted")
