"""The service without its broker: messages go in, and are committed."""

import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from harness import Floats, agree

from strainwatch.monitor.broker.session import Delivery
from strainwatch.monitor.channels.engine import Engine
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest.sequencer import Clock
from strainwatch.storage import queries
from strainwatch.storage.database import Database

RATE = 1000


def binary_message(index: int, when: float, samples: bytes, rate: float = RATE) -> bytes:
    """Of run 1, with the samples of one gauge as float32."""
    return struct.pack("<4sHHQqdd", b"SWB1", 3, 1, 1, index, when, rate) + samples


class Station:
    def __init__(self, config: Config, database: Database, rate: float) -> None:
        self._engine, self._rate, self.sent = Engine(config, database, []), rate, 0
        self._topics = [channel.topic[0] for channel in config.channels]
        self._start = time.time() - 86_400

    def play(self, blocks: list[Floats]) -> None:
        """Every channel gets each block, and each block is a commit."""
        engine = self._engine
        for block in blocks:
            when = self._start + self.sent / self._rate
            payload = binary_message(self.sent, when, block.astype("<f4").tobytes(), self._rate)
            engine.commit(engine.process([Delivery(t, payload) for t in self._topics], Clock(0)))
            while engine.busy:
                engine.commit(engine.tend(Clock(0)))
            self.sent += len(block)


@contextmanager
def station_of(config: Config, rate: float = RATE) -> Iterator[Station]:
    with closing(Database(config.storage.url)) as database:
        yield (station := Station(config, database, rate))
        counted = {summary["samples"] for summary in queries.summaries(database)}
        agree(counted == {station.sent}, "samples sent and counted")
