"""This module runs noise through copies of the channels, so no real message waits for a kernel."""

import asyncio
import logging
import threading
from pathlib import Path

import numpy as np

from strainwatch.models.conditioning.extremes import RecentExtremes
from strainwatch.monitor import engine
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.compilation import on_first_compilation
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.channel import Channel
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.steady_stream import PACKED_TYPES
from strainwatch.monitor.schemas.health import Health
from strainwatch.monitor.service.service import Service
from strainwatch.monitor.shards.split import ShardSlot
from strainwatch.storage.rows import ChannelChange, ClaimedChannel

log = logging.getLogger(__name__)

_WARMUP_THREAD = "warmup"
_MAX_CHANNELS = 8
_BLOCK_SAMPLES = (64, 2**14)  # the second block is long enough to have its chunks compressed
_START_TIME, _RATE_HZ, _ARCHIVE_QUOTA_BYTES = 1.7e9, 1000.0, 2**30


def channels_to_warm_up(config: Config) -> list[ChannelConfig]:
    """Returns one channel for each set of kernels that may be needed, up to a limit."""
    kinds = {
        repr((sorted(config.declared(c)), c.material, c.models, c.layout, c.despike)): c
        for c in config.channels
    }
    return list(kinds.values())[:_MAX_CHANNELS]


def warm_up(config: Config, channel: ChannelConfig) -> ChannelChange:
    """Runs noise through a copy of a channel. Returns the last change, and stores nothing."""
    claimed = ClaimedChannel("warmup", 0, None, None, None, {})
    copy = Channel(config, channel, claimed)
    copy.start()
    noise, index = np.random.default_rng(0), 0
    for size in _BLOCK_SAMPLES:
        values = noise.normal(scale=1e-3, size=(size, len(channel.gauges)))
        blocks = []
        for some in (values[: size // 2].round(6), values[size // 2 :]):
            time = _START_TIME + index / _RATE_HZ
            blocks.append(Block(some, "warmup", index, time, rate=_RATE_HZ))
            index += len(some)
        for block in blocks:
            copy.take_in(Arrivals([block]), Clock(0.0), can_wait=True)
        change = copy.save(None, _ARCHIVE_QUOTA_BYTES)
    for dtype in PACKED_TYPES.values():
        RecentExtremes(1).add(np.frombuffer(bytes(8), dtype).reshape(-1, 1))
    return change


class WarmedUpService(Service):
    """A service that loads or compiles its kernels on a thread while it starts.

    It is healthy only once that is done. The broker takes messages meanwhile.
    """

    def __init__(self, config: Config, folder: Path, slot: ShardSlot | None, *, api: bool) -> None:
        super().__init__(config, folder, slot, api=api)
        self._compiled, self._ended = threading.Event(), threading.Event()
        self._warmup = threading.Thread(
            target=self._warm_up_all, args=[config], name=_WARMUP_THREAD
        )
        on_first_compilation(log.info)
        on_first_compilation(lambda _: self._compiled.set())

    def own_health(self) -> Health:
        health = super().own_health()
        if health.healthy and self._warmup.is_alive():
            return health.model_copy(update={"healthy": False, "problems": ["starting"]})
        return health

    async def _run(self, stop: asyncio.Event) -> None:
        self._warmup.start()
        try:
            await super()._run(stop)
        finally:
            self._ended.set()

    def _warm_up_all(self, config: Config) -> None:
        for channel in channels_to_warm_up(config):
            if self._ended.is_set():
                return
            warm_up(config, channel)
        if self._compiled.is_set():
            log.info("the numerics are compiled")


def is_not_from_warmup(record: logging.LogRecord) -> bool:
    """Filters out what the warm-up's copies log, which would seem to be about real channels."""
    of_a_channel = record.name.startswith(engine.__name__)
    return not (of_a_channel and record.threadName == _WARMUP_THREAD)
