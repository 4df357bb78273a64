"""strainwatch serve"""

import asyncio
import logging
import threading
from pathlib import Path

from strainwatch.monitor.cli.compiling import on_first_compilation
from strainwatch.monitor.cli.rehearsal import kinds_of, rehearse
from strainwatch.monitor.cli.terminal import log_to
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.service import Service
from strainwatch.monitor.shards.split import Place
from strainwatch.monitor.tasks import stop_on_signals
from strainwatch.monitor.watchdog import watched
from strainwatch.monitor.web.common import Health

log = logging.getLogger(__name__)

_REHEARSAL = "rehearsal"


class Rehearsed(Service):
    """It is healthy only once it has its kernels. The broker takes messages meanwhile."""

    def __init__(self, config: Config, folder: Path, place: Place | None, *, api: bool) -> None:
        super().__init__(config, folder, place, api=api)
        self._compiled, self._ended = threading.Event(), threading.Event()
        self._rehearsal = threading.Thread(target=self._rehearse, args=[config], name=_REHEARSAL)
        on_first_compilation(log.info)
        on_first_compilation(lambda _: self._compiled.set())

    def own_health(self) -> Health:
        health = super().own_health()
        if health.healthy and self._rehearsal.is_alive():
            return health.model_copy(update={"healthy": False, "problems": ["starting"]})
        return health

    async def run(self, stop: asyncio.Event) -> None:
        self._rehearsal.start()
        try:
            await super().run(stop)
        finally:
            self._ended.set()

    def _rehearse(self, config: Config) -> None:
        for channel in kinds_of(config):
            if self._ended.is_set():
                return
            rehearse(config, channel)
        if self._compiled.is_set():
            log.info("the numerics are compiled")


def _is_real(record: logging.LogRecord) -> bool:
    """What befalls a rehearsal's channel is nobody's concern."""
    of_a_channel = record.name.startswith("strainwatch.monitor.channels")
    return not (of_a_channel and record.threadName == _REHEARSAL)


def start_log(place: Place | None = None) -> None:
    who = f"shard {place}: " if place else ""
    handler = logging.StreamHandler()
    form = f"%(asctime)s %(levelname)-7s {who}%(message)s"
    handler.setFormatter(logging.Formatter(form, "%F %T"))
    handler.addFilter(_is_real)
    log_to(handler, logging.INFO)


def run_service(path: Path, shard: str | None) -> None:
    try:
        place = None if shard is None else Place.parse(shard)
    except ValueError as error:
        raise InputError(f"--shard {error}") from None
    start_log(place)

    async def serve() -> None:
        stop = stop_on_signals()
        service = Rehearsed(load_config(path), path.parent, place, api=True)
        async with watched(service.own_health, service.stuck, stop):
            await service.run(stop)

    asyncio.run(serve())
